import { expect } from 'vitest';
import { test } from '../../rig/project.js';
import { patchOf } from '../../rig/xml.js';

const CONFIG = `<builder>
  <environment>
    <owner>Café € “Ltd”</owner>
  </environment>
  <sources>
    <source>
      <name>lib</name>
      <type>file</type>
      <url>my lib</url>
    </source>
  </sources>
  <patches>
    <patch>
      <name>fix</name>
      <type>file</type>
      <url>fix.diff</url>
      <source>lib</source>
      <path>my src</path>
    </patch>
  </patches>
  <builds>
    <include>app.config</include>
  </builds>
</builder>
`;
const BUILD = `<builds>
  <build>
    <name>app</name>
    <dependency><source>lib</source></dependency>
    <targets>
      <release>
        <script><![CDATA[
cat "$lib/my src/a.txt" - >$release/out \\
  <<END
$owner ½
END
]]>
        </script>
      </release>
    </targets>
  </build>
</builds>
`;

const declared = (encoding, text) => `<?xml version="1.0" encoding="${encoding}"?>\n${text}`;
const windows1252 = (text) =>
  Buffer.from(text.replaceAll('€', '\x80').replaceAll('“', '\x93').replaceAll('”', '\x94'), 'latin1');
const utf16 = (text) => Buffer.from(text, 'utf16le');
const LICENCE = '<!--\n - Licensed under the <Apache> License & so on -- see LICENSE.\n -->\n';

test.for([
  ['nothing odd', (text) => text],
  ['a byte-order mark', (text) => `\ufeff${declared('UTF-8', text)}`],
  ['UTF-16', (text) => utf16(`\ufeff${declared('UTF-16', text)}`)],
  ['big-endian UTF-16 that still declares UTF-8', (text) => utf16(`\ufeff${declared('UTF-8', text)}`).swap16()],
  ['UTF-16 with no mark', utf16],
  ['declared Windows-1252', (text) => windows1252(declared('windows-1252', text))],
  ['undeclared Windows-1252', windows1252],
  ['UTF-8 that still declares Latin-1', (text) => declared('ISO-8859-1', text)],
  ['CRLF', (text) => text.replaceAll('\n', '\r\n')],
  [
    'CRLF as a serialiser writes it',
    (text) =>
      text.replace(/<!\[CDATA\[([^]*)\]\]>/, (_, script) => script.replaceAll('<', '&lt;').replaceAll('\n', '&#13;\n')),
  ],
  ['a licence before the root', (text) => declared('UTF-8', LICENCE + text)],
  ['a licence and blank lines before the declaration', (text) => `\n\n${LICENCE}\n${declared('UTF-8', text)}`],
  ['values on lines of their own', (text) => text.replace(/>([^<>\n]+)<\//g, '>\n\t$1\n  </')],
  ['values wrapped at their spaces', (text) => text.replace(/(>my|Café) /g, '$1\n        ')],
  ['a type in capitals', (text) => text.replaceAll('>file<', '>FILE<')],
  ['~/ paths', (text) => text.replace(/<(url|include)>/g, '$&~/../project/')],
  [
    'empty optional elements',
    (text) =>
      text
        .replace('</url>', '$&<path/><revision></revision><sha256> </sha256><strip/><extract/><mirror/>')
        .replace('</path>', '$&<prefix><!-- none --></prefix>')
        .replace('</include>', '$&<include/>')
        .replace('<dependency>', '$&<source/>')
        .replace('<targets>', '$&<build><script><![CDATA[]]></script></build>'),
  ],
  ['a schema', (text) => text.replace('<builder', '$& xmlns:xsi="urn:xsi" xsi:noNamespaceSchemaLocation="a.xsd"')],
])('files saved with %s give the release of the clean ones', async ([, save], { project }) => {
  project.write({
    'build.config': save(CONFIG),
    'app.config': save(BUILD),
    'my lib/my src/a.txt': 'one\n',
    'fix.diff': patchOf('a.txt', 'one', 'two'),
  });
  expect(await project.run()).toSucceed();
  expect(project.read('builder/release/app/out')).toBe('two\nCafé € “Ltd” ½\n');
});

test('a guessed encoding draws a warning', async ({ project }) => {
  project.write({ 'build.config': windows1252(CONFIG), 'app.config': BUILD });
  expect(await project.run('showbuilds')).toSucceed('build.config:3: warning: build.config is not UTF-8');
});

test('a byte of another encoding in a UTF-8 file is an error at its line', async ({ project }) => {
  project.write({ 'build.config': Buffer.concat([Buffer.from(CONFIG), windows1252('<!-- © -->')]) });
  expect(await project.run()).toFailWith('build.config:25: error: this line is not UTF-8');
});

test('lines are counted rightly in a file saved as UTF-16 with CRLF and a licence', async ({ project }) => {
  const text = LICENCE + declared('UTF-16', CONFIG.replace('>file<', '>SVN<'));
  project.write({ 'build.config': utf16(`\ufeff${text.replaceAll('\n', '\r\n')}`), 'app.config': BUILD });
  expect(await project.run()).toFailWith('build.config:13: error: my lib is not a URL');
});

test('a bare & in a URL or script gets its line and the cure', async ({ project }) => {
  project.write({ 'build.config': CONFIG.replace('my lib', 'http://127.0.0.1/get?a=1&b=2') });
  expect(await project.run()).toFailWith('build.config:9: error: a bare &', 'write &amp;');
  project.write({
    'build.config': CONFIG,
    'app.config': BUILD.replace(/<!\[CDATA\[[^]*\]\]>/, '\nmake && make check'),
  });
  expect(await project.run()).toFailWith('app.config:8: error: a bare &', '<![CDATA[ ]]>');
});
