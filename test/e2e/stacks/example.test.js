import { describe, expect } from 'vitest';
import { exampleStack } from '../../../scripts/example-stack.js';
import { expectCycloneDx } from '../../rig/cyclonedx.js';
import { has, test } from '../../rig/project.js';

const TRY = `/opt/app/bin/tmux new -d 'sleep 100'; /opt/app/bin/tmux ls
/opt/app/sbin/nginx
exec 3<>/dev/tcp/127.0.0.1/8080; printf 'GET / HTTP/1.0\\r\\n\\r\\n' >&3; cat <&3
ldd /opt/app/bin/tmux /opt/app/sbin/nginx`;

// It compiles five packages twice, so it runs only under `npm run test:stack`.
describe.runIf(process.env.STACK && has('stack-sources', 'bwrap', 'ccache', 'customer-image', 'gdb'))(
  'the example stack',
  () => {
    test(
      'runs on its own libraries, is ready for an audit, and rebuilds',
      { timeout: 1_800_000 },
      async ({ project }) => {
        const config = Object.values(exampleStack()).join('');
        project.write(exampleStack());
        expect(await project.run('check', '--audit', '--strict')).toSucceed();
        expect(await project.run()).toSucceed(/retrieve ncurses .* signed by/);

        const output = project.sh(
          `mkdir opt; tar xf builder/release/app/app-1.0.tar.gz -C opt; sed -i 's/listen  *80;/listen 8080;/' opt/app/conf/nginx.conf
      bwrap --unshare-all --die-with-parent --uid 1000 --ro-bind / / --dev /dev --proc /proc --bind opt /opt --tmpfs /tmp --chdir / bash -ec "$TRY"`,
          { TRY },
        );
        for (const text of ['0: 1 windows', 'Welcome to nginx!']) expect(output).toContain(text);
        for (const name of ['tinfo', 'event_core', 'pcre2-8']) expect(output).toContain(`=> /opt/app/lib/lib${name}`);
        expect(project.read('opt/app/NOTICES.txt').match(/^Licence: /gm)).toHaveLength(5);

        expect(project.json('builder/release/app/release.json').tests).toMatchObject([
          { name: 'smoke', result: 'passed' },
          { name: 'deb', result: 'passed' },
        ]);
        expect(project.json('builder/release/app/release.json').packages).toMatchObject([
          { format: 'deb', depends: [expect.stringMatching(/^libc6 /), expect.stringMatching(/^libcrypt1 /)] },
          { format: 'rpm' },
          { format: 'oci' },
        ]);
        expect(
          project.sh('readelf -SW opt/app/{bin/tmux,sbin/nginx} opt/app/lib/lib{event_core,tinfo,pcre2-8}.so'),
        ).not.toMatch(/\.debug_|\.symtab/);
        const listed = project.sh(
          `mkdir debug; tar xf builder/release/app/app-1.0-debug.tar.gz -C debug
      gdb -batch -nx -iex "set debug-file-directory $PWD/debug/usr/lib/debug" -iex "set substitute-path /build $PWD/debug/build" \\
        -ex 'set environment LD_LIBRARY_PATH opt/app/lib' -ex 'set breakpoint pending on' -ex 'break event_init' -ex 'run -S socket ls' -ex kill opt/app/bin/tmux 2>&1`,
        );
        expect(listed).toMatch(/event_init \(\) at \/build\/libevent\/event\.c:\d+\n\d+\t(?!in )\s*\S/);

        const sbom = project.json('builder/release/app/sbom.cdx.json');
        expectCycloneDx(sbom);
        expect(sbom.components.filter(({ cpe }) => cpe)).toHaveLength(5);
        expect(sbom.vulnerabilities).toHaveLength(config.match(/<fixes>/g).length);

        expect(await project.run('bundle', '-o', '../source.tar')).toSucceed();
        expect(await project.sibling('elsewhere').run('rebuild', '../source.tar')).toSucceed('identical');
      },
    );
  },
);
