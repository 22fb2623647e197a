import { patchOf } from './xml.js';

const library = (name, code, uses = '') => ({
  [`${name}/${name}.c`]: `${code}\n`,
  [`${name}/${name}.h`]: `const char *${name}(void);\n`,
  [`${name}/Makefile`]: `install:
\tmkdir -p $(PREFIX)/lib $(PREFIX)/include
\t$(CC) $(CFLAGS) $(CPPFLAGS) -shared -fPIC -Wl,-soname,lib${name}.so.1 ${name}.c -o $(PREFIX)/lib/lib${name}.so.1 $(LDFLAGS) ${uses}
\tln -s lib${name}.so.1 $(PREFIX)/lib/lib${name}.so
\tcp ${name}.h $(PREFIX)/include
`,
});

/** Three levels in C: `hello` prints what `mid` returns, which is what the patched `low` returns. `app` packs them. */
export function writeStack(project, more = {}) {
  const word = (text) => `const char *low(void) { return "${text}"; }`;
  project.write({
    ...library('low', word('upstream')),
    ...library('mid', '#include <low.h>\nconst char *mid(void) { return low(); }', '-llow'),
    'hello/hello.c': '#include <mid.h>\n#include <stdio.h>\nint main(void) { puts(mid()); }\n',
    'fixes/word.diff': patchOf('low.c', word('upstream'), word('patched')),
  });
  const config = {
    sandbox: {},
    installPrefix: '/opt/app',
    environment: { version: '1.0', CFLAGS: '-g', CC: 'cc' },
    sources: ['low', 'mid', 'hello'].map((name) => ({ name, url: name })),
    patches: [{ name: 'fixes', url: 'fixes', source: 'low', prefix: 1 }],
    builds: [
      { name: 'low', sources: ['low'], script: 'make -C $low PREFIX=$prefix' },
      { name: 'mid', sources: ['mid'], builds: ['low'], script: 'make -C $mid PREFIX=$prefix' },
      {
        name: 'hello',
        sources: ['hello'],
        builds: ['mid'],
        script: 'mkdir $prefix/bin; $CC $CFLAGS $CPPFLAGS $hello/hello.c -o $prefix/bin/hello $LDFLAGS -lmid',
      },
      {
        name: 'app',
        builds: ['hello'],
        script: '$writeVersions($prefix/REVISIONS.txt)\nrm -rf $prefix/include',
        archive: { from: '$prefix', to: '$release/app-$version.tar.gz' },
      },
    ],
    ...more,
  };
  project.configure(config);
  return config;
}

/** Unpacks an archive at /opt, for one command, and returns what that prints. */
export function runInstalled(project, archive, command) {
  return project.sh(
    `opt=$(mktemp -d -p ..); tar -xf '${archive}' -C $opt; bwrap --dev-bind / / --bind $opt /opt ${command}`,
  );
}

/** The builds that a run of `--json` has run a script of. */
export async function redoneBy(project, ...args) {
  const options = typeof args.at(-1) === 'object' ? [args.pop()] : [];
  const events = (await project.stdoutOf(...args, '--json', ...options))
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  return events
    .flatMap(({ type, step }) => (type === 'step-finished' && step.stage === 'release' ? step.name : []))
    .sort();
}

/** The config of `writeStack`, with debug symbols. */
export const withSymbols = (config, debugSymbols = '$release/debug.tar') => ({
  ...config,
  builds: config.builds.map((build) => (build.name === 'app' ? { ...build, debugSymbols } : build)),
});

/** Unpacks the two archives of that stack in `app` and `debug`, and returns what gdb shows of the function `low`. */
export function gdbOn(project, shipped, symbols) {
  return project.sh(`tar xf ${shipped}; mkdir debug; tar xf ${symbols} -C debug
gdb -batch -nx -iex "set debug-file-directory $PWD/debug/usr/lib/debug" -iex "set substitute-path /build $PWD/debug/build" \\
  -ex 'list low' app/lib/liblow.so.1`);
}
