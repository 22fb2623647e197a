import { describe, expect } from 'vitest';
import { test } from '../../rig/project.js';
import { buildElement, elements } from '../../rig/xml.js';

const buildFile = (...names) =>
  elements({ builds: { build: names.map((name) => buildElement({ name, build: 'echo $build >>order' })) } });
const order = (project) => project.read('order').trim().split('\n');
const withScript = (environment, script) =>
  `<builder><environment>${environment}</environment>
  <builds><build><name>app</name><targets><build><script>${script}</script></build></targets></build></builds></builder>`;

describe('builds', () => {
  test('come from several includes, several to a file, and inline, in config order', async ({ project }) => {
    project.write({
      'build.config': `<builder><builds>
        <include>z.config</include>
        ${elements({ build: buildElement({ name: 'inline', build: 'echo $build >>order' }) })}
        <include>builds/*.config</include>
      </builds></builder>`,
      'z.config': buildFile('z2', 'z1'),
      'builds/b.config': buildFile('b'),
      'builds/a.config': buildFile('a'),
      'builds/.hidden.config': buildFile('hidden'),
    });
    expect(await project.run()).toSucceed();
    expect(order(project)).toEqual(['z2', 'z1', 'inline', 'a', 'b']);
  });

  test.for([
    ['builds/b.xml\n  builds/a.xml', ['a', 'b']],
    ['builds/[bc].xml builds/?.xml', ['a', 'b']],
    ['builds/{a,b}.xml', ['a', 'b']],
    ['builds', ['a', 'b']],
    ['"my builds"/* my\\ builds/c.xml', ['c']],
    ['my builds/c.xml', ['c']],
    ['$folder/a.xml ~/h.xml', ['h', 'a']],
  ])('an include of %j takes what ls would', async ([include, names], { project }) => {
    project.write({
      'builds/a.xml': buildFile('a'),
      'builds/b.xml': buildFile('b'),
      'my builds/c.xml': buildFile('c'),
      [`${project.home}/h.xml`]: buildFile('h'),
    });
    project.configure({ environment: { folder: 'builds' }, include });
    expect(await project.run()).toSucceed();
    expect(order(project)).toEqual(names);
  });

  test('an include that matches nothing is an error, also beside one that matches', async ({ project }) => {
    project.write({ 'a.xml': buildFile('a') });
    project.configure({ include: 'a.xml bulds/*.xml' });
    expect(await project.run()).toFailWith(`:${project.lineOf('<include>')}: error: bulds/*.xml matches no file`);
  });

  test('an include whose variable is empty or unknown is one error', async ({ project }) => {
    project.configure({ environment: { none: '' }, include: ['$none', '$unknown'] });
    const run = await project.run();
    expect(run).toFailWith('<include> is empty once', '$unknown has no value');
    expect(run.stderr.match(/: error: /g)).toHaveLength(2);
  });

  test('need no other section, no <dependency> and only one script', async ({ project }) => {
    project.write({
      'build.config': `<builder><builds>
        <build><name>a</name><targets><build><script>echo a >>order</script></build></targets></build>
        <build><name>b</name><targets><release><script>echo b >>order</script></release></targets></build>
      </builds></builder>`,
    });
    const run = await project.run();
    expect([run.status, run.stderr, order(project)]).toEqual([0, '', ['a', 'b']]);
  });
});

test('values are never converted, and CDATA and comments work anywhere', async ({ project }) => {
  const values = {
    '1.10': '1.10',
    '007': '007',
    '0x1F': '0x1F',
    '1e3': '1e3',
    true: 'true',
    'caf&#233; &#x1F600;': 'café 😀',
    '"&amp;lt; &quot;': '"&lt; "',
    '1<!-- <b> & -->.<![CDATA[2]]><?note x?>': '1.2',
    '<![CDATA["&amp; <!-- x -->"]]>': '"&amp; <!-- x -->"',
  };
  const variables = Object.keys(values).map((value, index) => `<v${index}>${value}</v${index}>`);
  const script = `printenv ${variables.map((_, index) => `v${index}`).join(' ')} <!-- -->constructor &gt;<![CDATA[out]]>`;
  project.write({
    'build.config': withScript(`${variables.join('<!-- and -->')}<constructor>c</constructor>`, script).replace(
      '>app<',
      '><![CDATA[0]]><!-- x -->10<',
    ),
  });
  expect(await project.run('full', '010')).toSucceed();
  expect(project.read('out')).toBe(`${Object.values(values).join('\n')}\nc\n`);
});

test('<root> moves the workspace', async ({ project }) => {
  project.write({ 'lib/a.txt': 'a' });
  project.configure({
    environment: { root: '../work space' },
    sources: [{ name: 'lib', url: 'lib' }],
    builds: [{ name: 'app', sources: ['lib'], release: 'cp $lib/a.txt $release' }],
  });
  expect(await project.run()).toSucceed();
  expect([project.read('../work space/release/app/a.txt'), project.exists('builder')]).toEqual(['a', false]);
});

test('relative paths start at the current folder, else beside the config', async ({ project }) => {
  project.configure({
    sources: ['both', 'beside'].map((name) => ({ name, url: name })),
    include: ['both.xml', 'beside.xml'],
  });
  project.write({
    'conf/build.config': project.read('build.config'),
    'both/a': 'current',
    'both.xml': buildFile('current'),
    'conf/both/a': 'hidden',
    'conf/both.xml': buildFile('hidden'),
    'conf/beside/a': 'beside',
    'conf/beside.xml': buildFile('next'),
  });
  expect(await project.run('-c', 'conf/build.config')).toSucceed();
  expect(order(project)).toEqual(['current', 'next']);
  expect(project.tree('builder/build')).toMatchObject({ 'both/a': 'current', 'beside/a': 'beside' });
});

describe('mistakes', () => {
  test("are all reported at once, with file, line and the line's text, before anything is touched", async ({
    project,
  }) => {
    project.write({
      'build.config': `<builder>
        <sources>
          <source><name>a</name><type>svm</type><url>file:///a</url></source>
          <source><name>b</name><type>file</type></source>
          <source><name>a</name><type>file</type><url>a</url></source>
          <source><name>../up</name><type>file</type><url>a</url></source>
          <source><name>c</name><type>file</type><url>a</url><strip>one</strip><sha256>12</sha256></source>
          <source><name>d</name><type>file</type><url>a</url><url>b</url><path>../x</path></source>
        </sources>
        <patches><patch><name>p</name><type>file</type><url>p</url><source>bb</source></patch></patches>
        <builds><include>*.xml</include></builds>
      </builder>`,
      'broken.xml': '<builds>\n<build></biuld>\n</builds>',
      'wrong.xml': `<builds>
        <build><name>two words</name><targets/></build>
        <build><name>x</name><dependency><source>[source-name]</source></dependency><targets/></build>
        <build><name>x</name></build>
      </builds>`,
    });
    const run = await project.run();
    const mistakes = [
      ['build.config', 3, 'there is no source type svm'],
      ['build.config', 4, '<source> has no <url>'],
      ['build.config', 5, 'there is already a source named a'],
      ['build.config', 6, '"../up" is not a plain folder name'],
      ['build.config', 7, '<strip> is a whole number, not one'],
      ['build.config', 7, '<sha256> is 64 hexadecimal digits'],
      ['build.config', 8, '<source> has a second <url>'],
      ['build.config', 8, "<path> ../x leads out of the source's tree"],
      ['build.config', 10, 'there is no source named bb'],
      ['broken.xml', 2, '</biuld> closes no open element'],
      ['wrong.xml', 2, '"two words" is not a plain folder name'],
      ['wrong.xml', 3, 'there is no source named [source-name]'],
      ['wrong.xml', 4, 'there is already a build named x'],
      ['wrong.xml', 4, '<build> has no <targets>'],
    ].map(
      ([file, line, message]) =>
        `${file}:${line}: error: ${message}\n${String(line).padStart(5)} | ${project.read(file).split('\n')[line - 1]}\n`,
    );
    expect(run).toFailWith(...mistakes, 'did you mean svn?', 'did you mean b?');
    expect(run.stderr.match(/: error: /g)).toHaveLength(mistakes.length);
    expect(project.list('.')).toEqual(['broken.xml', 'build.config', 'wrong.xml']);
  });

  test.for([
    [
      'an unclosed element',
      '<builder><patches><patch>\n<path>java/<path>\n</patch></patches></builder>',
      '2: error: <path> is never closed',
    ],
    ['an unclosed CDATA', withScript('', '<![CDATA[ make'), '2: error: <![CDATA[ is never closed'],
    ['a bare < in a script', withScript('', 'sort < in'), '2: error: this < starts no element'],
    ['a redirection that looks like an element', withScript('', 'sort <in >out'), '2: error: <in> is never closed'],
    ['an entity of HTML', withScript('<a>&nbsp;</a>', ''), '1: error: &nbsp; is not an entity'],
    ['a second root', '<builder/>\n<builder/>', '2: error: this is not well-formed XML'],
    ['text after the root', '<builder></builder>\nmore', '2: error: this is not well-formed XML'],
    ['an empty file', '', '1: error: this is not well-formed XML: the file holds no element'],
    ['a build file', '\n<builds/>', '2: error: a config starts with <builder>'],
    ['a script without <script>', withScript('', 'make').replace(/<.?script>/g, ''), '2: error: <build> holds text'],
  ])('%s is named with its line', async ([, text, message], { project }) => {
    project.write({ 'build.config': text });
    expect(await project.run()).toFailWith(`build.config:${message}`);
  });

  test('an unknown element is a warning that names the nearest known one', async ({ project }) => {
    project.write({ 'lib/a': '' });
    project.configure({ sources: [{ name: 'lib', url: 'lib', pth: 'a' }] });
    expect(await project.run('prepare')).toSucceed(
      `build.config:${project.lineOf('<pth>')}: warning: <pth> is not known in <source>`,
      'did you mean <path>?',
    );
  });

  test('a config that is missing is named', async ({ project }) => {
    expect(await project.run('-c', 'other.config')).toFailWith('other.config does not exist');
  });
});

describe('limits', () => {
  const nested = (depth) => `<builder>${'<a>'.repeat(depth - 1)}${'</a>'.repeat(depth - 1)}</builder>`;

  test('a file may be 10 MB, and no more', async ({ project }) => {
    project.write({ 'build.config': withScript('', 'true').padEnd(10_000_000, ' \n') });
    expect(await project.run('showbuilds')).toSucceed('app');
    project.sh('echo >>build.config');
    expect(await project.run('showbuilds')).toFailWith('build.config is larger than 10 MB');
  });

  test('a file that never ends is over that limit', async ({ project }) => {
    expect(await project.run('-c', '/dev/zero')).toFailWith('larger than 10 MB');
  });

  test('elements may be nested 64 deep, and no more', async ({ project }) => {
    project.write({ 'build.config': nested(64), 'deep.config': nested(65) });
    expect(await project.run('showbuilds')).toSucceed();
    expect(await project.run('-c', 'deep.config')).toFailWith('deep.config:1: error: elements are nested more than 64');
  });

  test('DTD entities are refused, and a bare DOCTYPE is not', async ({ project }) => {
    project.write({
      'build.config': `\n<!DOCTYPE builder [<!ENTITY v "1">]>\n${withScript('<v>&v;</v>', '')}`,
      'bare.config': `<!DOCTYPE builder SYSTEM "builder.dtd">\n${withScript('', '')}`,
    });
    expect(await project.run()).toFailWith('build.config:2: error: a DTD, with its entities, is not supported');
    expect(await project.run('-c', 'bare.config', 'showbuilds')).toSucceed('app');
  });

  test('variables that double at each step are refused', async ({ project }) => {
    const doubling = Array.from({ length: 60 }, (_, n) => [`v${n + 1}`, `$v${n}$v${n}`]);
    project.configure({
      environment: { v0: '', ...Object.fromEntries(doubling) },
      builds: [{ name: 'app', build: 'echo $v60' }],
    });
    expect(await project.run()).toFailWith('is longer than 100000 characters');
  });
});
