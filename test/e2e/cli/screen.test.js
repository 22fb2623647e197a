import { pathToFileURL } from 'node:url';
import { chromium } from 'playwright-core';
import { describe, expect, onTestFinished } from 'vitest';
import { serveGit } from '../../rig/git-server.js';
import { serveHttp } from '../../rig/http-server.js';
import { COMMAND, has, sha256, test, until } from '../../rig/project.js';
import { smallProject } from '../../rig/small-project.js';

describe.skipIf(!has('tmux'))('in a terminal', () => {
  function terminal(project, width, env = '') {
    const tmux = (words) =>
      project.sh(`tmux -u -f /dev/null -S "$HOME/tmux" ${words}`, {
        command: `${env} '${process.execPath}' '${COMMAND}'; echo "exit $?"; sleep 300`,
      });
    tmux(`new-session -d -x ${width} -y 40 "$command"`);
    const pid = Number(tmux("display-message -p '#{pid}'"));
    onTestFinished(() => void process.kill(pid));
    return {
      screen: (flags = '') => tmux(`capture-pane -p ${flags}`),
      type: (text) => tmux(`send-keys ${text} Enter`),
    };
  }

  test.for([
    [120, /retrieve big +█+░+ +[\d.]+ \w+ of 9\.5 MiB +[\d.]+ \w+\/s +.* left/],
    [44, /retrieve big +\d+% .*left/],
  ])('%i columns show a live download, and then only lines and a summary', async ([width, line], { project }) => {
    let finish;
    const { url } = await serveHttp({
      '/big.bin': (_, response) => {
        let sent = 0;
        response.writeHead(200, { 'content-length': 1e7 });
        const timer = setInterval(() => sent < 9e6 && response.write(Buffer.alloc(((sent += 1e5), 1e5))), 60);
        response.on('close', () => clearInterval(timer));
        finish = () => response.end(Buffer.alloc((clearInterval(timer), 1e7 - sent)));
      },
    });
    smallProject(project, {
      sources: [
        { name: 'lib', url: 'lib' },
        { name: 'big', type: 'http', url: `${url}/big.bin` },
      ],
    });
    const { screen } = terminal(project, width);
    await until(() => line.test(screen()));
    finish();
    await until(() => screen().includes('exit 0'));
    expect(screen('-J')).toMatch(/app\.txt +6 B\n/);
    expect(screen()).not.toMatch(/[█░⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏]/);
    expect(screen('-e')).toContain('\x1b[32m');
  });

  test('NO_COLOR leaves the colours out', async ({ project }) => {
    smallProject(project, { build: { release: 'false' } });
    const { screen } = terminal(project, 100, 'NO_COLOR=1');
    await until(() => screen().includes('exit 1'));
    expect(screen('-e')).not.toContain('\x1b[');
  });

  test.skipIf(!has('git'))('git may ask for a password', async ({ project }) => {
    const git = await serveGit(project, { login: { user: 'me', password: 'hunter2' } });
    git.commit({ a: 'secret tree' });
    project.configure({ sources: [{ name: 'lib', type: 'git', url: git.url }] });
    const { screen, type } = terminal(project, 100);
    for (const [prompt, reply] of [
      ['Username', 'me'],
      ['Password', 'hunter2'],
    ]) {
      await until(() => screen().includes(prompt));
      type(reply);
    }
    await until(() => /exit \d/.test(screen()));
    expect(project.read('builder/build/lib/a')).toBe('secret tree');
  });
});

describe.skipIf(!has('chromium'))('the report, in Chromium', () => {
  test('shows the run as text, in light and dark, and loads nothing', async ({ project }) => {
    const hostile = '</pre><img src=x onerror="document.title=1">';
    smallProject(project, {
      builds: [
        { name: 'app', sources: 'lib', build: 'sleep 1', release: "echo hello > $release/'<b>&.txt'" },
        { name: 'bad', build: `echo '${hostile}'; false` },
      ],
    });
    expect(await project.run('report')).toFailWith('nothing has run');
    expect(await project.run('-k', '-j', '2')).toFailWith('the build script of bad failed');
    const file = project.path((await project.stdoutOf('report')).trim());

    // Every name fails to resolve, so the browser's own background requests go nowhere.
    const browser = await chromium.launch({
      executablePath: project.sh('command -v chromium').trim(),
      args: ['--disable-gpu', '--host-resolver-rules=MAP * ~NOTFOUND'],
    });
    onTestFinished(() => browser.close());
    const page = await browser.newPage();
    const requests = [];
    page.on('request', (request) => requests.push(request.url()));
    await page.goto(pathToFileURL(file).href);
    expect(await page.title()).toBe('buildcreator full: 1 step failed');
    expect(await page.locator('pre').innerText()).toBe(hostile);
    expect(await page.locator('img, b, script').count()).toBe(0);
    expect(await page.locator('.artefacts').innerText()).toMatch(
      new RegExp(`<b>&\\.txt\\s+sha256 ${sha256('hello\n')}\\s+6 B`),
    );
    const critical = await page.locator('.critical td:first-child').allInnerTexts();
    expect(critical.slice(-3)).toEqual(['patch lib ◆', 'build app ◆', 'release app ◆']);
    expect(critical.join()).not.toContain('bad');
    expect(await page.locator('svg g text').allTextContents()).toEqual(['fixes', 'lib', 'app', 'bad', '<b>&.txt']);
    expect(await page.locator('svg:has(g) path').count()).toBe(3);
    const brightness = async (colorScheme) => {
      await page.emulateMedia({ colorScheme });
      const colours = await page
        .locator('body')
        .evaluate((body) => ['backgroundColor', 'color'].map((name) => globalThis.getComputedStyle(body)[name]));
      return colours.map((colour) => (Number(/\d+/.exec(colour)[0]) > 128 ? 'bright' : 'dark'));
    };
    expect([await brightness('light'), await brightness('dark')]).toEqual([
      ['bright', 'dark'],
      ['dark', 'bright'],
    ]);
    await page.setViewportSize({ width: 380, height: 700 });
    expect(await page.locator('html').evaluate((html) => html.scrollWidth)).toBe(380);
    expect(requests).toEqual([pathToFileURL(file).href]);
    expect(await page.locator('.weak').first().innerText()).toBe('! Not sandboxed: app');

    if (!has('bwrap')) return;
    const pack = { summary: 's', maintainer: 'm', version: 1, depends: 'zlib1g', to: '$release/app.deb' };
    const builds = [
      { name: 'lib', sandbox: { network: true }, script: 'echo >$prefix/file' },
      { name: 'app', builds: ['lib'], package: pack, test: { name: 'smoke', script: 'test -f $prefix/file' } },
    ];
    project.configure({ sandbox: {}, installPrefix: '/opt/app', builds });
    await project.stdoutOf();
    await page.goto(pathToFileURL(project.path((await project.stdoutOf('report')).trim())).href);
    expect(await page.locator('.packages').innerText()).toMatch(/^app\.deb\s+app 1-1, all\s+needs zlib1g$/);
    expect(await page.locator('.tests').innerText()).toMatch(/^app smoke\s+passed\s+on the trees$/);
    expect(await page.locator('.weak').allInnerTexts()).toEqual([
      '! Could reach the network: lib',
      "! Built with the host's tools, which are not pinned: app, lib",
    ]);
  });
});

describe('what a script prints is no command of a CI runner', () => {
  const PRINTED = [
    '::set-output name=a::b',
    'x\r  ::add-mask::b',
    'x ##[error]b',
    '##vso[task.complete]',
    "##teamcity[a 'b']",
  ];

  /** The lines that a runner would obey, apart from our own. Only GitHub's can be told to stop. */
  function obeyed(output) {
    const live = output.replace(/^::stop-commands::(\w+)\n[^]*?^::\1::$/gm, '');
    const commands = live.split(/[\r\n]/).filter((line) => /^\s*::[\w-]+( .*)?::|##(vso|teamcity)?\[/.test(line));
    return commands.filter((line) => !/^::(group::build app$|endgroup::$|error file=)/.test(line));
  }

  test.for([
    [[], {}],
    [['-v'], {}],
    [['-d', '-j', '2'], { TF_BUILD: 'True' }],
    [[], { GITHUB_ACTIONS: 'true' }],
    [['-v'], { GITHUB_ACTIONS: 'true' }],
    [['-q'], { GITHUB_ACTIONS: 'true' }],
    [['-v', '--json'], { GITHUB_ACTIONS: 'true' }],
  ])('with the flags %j and %j', async ([flags, env], { project }) => {
    project.write({ printed: `${PRINTED.join('\n')}\n` });
    project.configure({ builds: [{ name: 'app', build: 'cat printed; cat printed >&2; false ##[error]' }] });
    const { status, stdout, stderr, all } = await project.run(...flags, { env });
    expect([status, obeyed(stdout), obeyed(stderr)]).toEqual([1, [], []]);
    expect(all).toContain('task.complete');
    expect(obeyed(project.read('builder/logs/app.build.log'))).toHaveLength(2 * PRINTED.length);
    if (!flags.includes('--json')) return;
    const events = stdout.trim().split('\n').map(JSON.parse);
    expect(events.flatMap(({ type, text }) => (type === 'output' ? text : [])).join('')).toBe(
      project.read('printed').repeat(2),
    );
  });
});
