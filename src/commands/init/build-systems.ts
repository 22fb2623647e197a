// How a source is built, by the files at the top of its tree. The first row that fits decides.
import { readFileSync, statSync } from 'node:fs';
import { join, posix } from 'node:path';
import { isFile, quietly } from '../../system/files.js';
import { quote } from '../../system/process.js';
import { isRecord, parseOrNothing } from '../../system/stored.js';

export type BuildSystemName = 'autotools' | 'meson' | 'cmake' | 'cargo' | 'go' | 'maven' | 'npm' | 'python' | 'make';

export interface BuildSystem {
  readonly name: BuildSystemName;
  /** What has to be installed for it. */
  readonly programs: readonly string[];
  /** Its package manager brings in libraries. */
  readonly hasLibraries?: boolean;
  /** The lock file that those would need, if the source lacks it. */
  readonly lacks?: string;
  /** They run in the tree. `root` goes before each path that they write to, and is empty in the sandbox. */
  linesOf(source: string, root: string): string[];
}

/** A file's text, or nothing if the tree has no such file. */
type Read = (path: string) => string | undefined;

const destdir = (root: string): string => root && ` DESTDIR=${root}`;

/** One word for bash, of which buildcreator reads nothing as a name of its own. */
const word = (text: string): string | undefined =>
  /^[\w./@+-]+$/.test(text) ? text : /[$\\\0-\x1f]|]]>/.test(text) ? undefined : quote(text);

function configured(read: Read, tree: string): BuildSystem | undefined {
  if (read('configure') === undefined) return undefined;
  const start = statSync(join(tree, 'configure')).mode & 0o100 ? './configure' : 'sh configure';
  return {
    name: 'autotools',
    programs: ['make'],
    linesOf: (_, root) => [`${start} --prefix=$prefix`, 'make', `make install${destdir(root)}`],
  };
}

const meson = (read: Read): BuildSystem | false =>
  read('meson.build') !== undefined && {
    name: 'meson',
    programs: ['meson', 'ninja'],
    linesOf: (_, root) => [
      'meson setup _build --prefix=$prefix --libdir=lib --buildtype=release --wrap-mode=nodownload',
      `meson install -C _build${root && ` --destdir ${root}`}`,
    ],
  };

const cmake = (read: Read): BuildSystem | false =>
  read('CMakeLists.txt') !== undefined && {
    name: 'cmake',
    programs: ['cmake', 'make'],
    linesOf: (_, root) => [
      'cmake -B _build -DCMAKE_INSTALL_PREFIX=$prefix -DCMAKE_INSTALL_LIBDIR=lib -DCMAKE_BUILD_TYPE=Release',
      `make -C _build install${destdir(root)}`,
    ],
  };

const unconfigured = (read: Read): BuildSystem | false =>
  (read('configure.ac') ?? read('configure.in')) !== undefined && {
    name: 'autotools',
    programs: ['autoreconf', 'make'],
    linesOf: (_, root) => ['autoreconf -fi', './configure --prefix=$prefix', 'make', `make install${destdir(root)}`],
  };

/** A source that names no library needs no lock file. */
function locked(lockFile: string, isThere: boolean, namesAny: boolean): Pick<BuildSystem, 'hasLibraries' | 'lacks'> {
  return { hasLibraries: isThere || namesAny, lacks: !isThere && namesAny ? lockFile : undefined };
}

function cargo(read: Read): BuildSystem | undefined {
  const manifest = read('Cargo.toml');
  if (manifest === undefined) return undefined;
  const namesAny = /^\[.*dependencies(\.|\]\s*\n(\s*(#.*)?\n)*\s*\w)/m.test(manifest);
  const lock = locked('Cargo.lock', read('Cargo.lock') !== undefined, namesAny);
  return {
    ...{ name: 'cargo', programs: ['cargo'], ...lock },
    linesOf: (_, root) => [
      `cargo build --release${lock.hasLibraries ? ' --locked' : ''}`,
      `find target/release -maxdepth 1 -type f -perm -u+x ! -name '*.so' -exec install -Dt ${root}$prefix/bin {} +`,
    ],
  };
}

function go(read: Read): BuildSystem | undefined {
  const manifest = read('go.mod');
  if (manifest === undefined) return undefined;
  return {
    ...{ name: 'go', programs: ['go'], ...locked('go.sum', Boolean(read('go.sum')), /^require\b/m.test(manifest)) },
    linesOf: (_, root) => [`go build -trimpath -o ${root}$prefix/bin/ ./...`],
  };
}

const maven = (read: Read): BuildSystem | false =>
  read('pom.xml') !== undefined && {
    ...{ name: 'maven', programs: ['mvn'], hasLibraries: true },
    linesOf: (_, root) => [
      'mvn -B -DskipTests package',
      `find . -regex '.*/target/[^/]*\\.[jw]ar' ! -name 'original-*' -exec install -Dm644 -t ${root}$prefix/share/java {} +`,
    ],
  };

function npm(read: Read): BuildSystem | undefined {
  const manifest = parseOrNothing(read('package.json')?.replace(/^\ufeff/, ''));
  if (!isRecord(manifest)) return undefined;
  const namesAny = ['dependencies', 'devDependencies', 'optionalDependencies'].some(
    (key) => isRecord(manifest[key]) && Object.keys(manifest[key]).length > 0,
  );
  const lock = locked(
    'package-lock.json',
    (read('package-lock.json') ?? read('npm-shrinkwrap.json')) !== undefined,
    namesAny,
  );
  const { name, bin } = manifest;
  const commands = Object.entries(typeof bin === 'string' ? { [String(name)]: bin } : isRecord(bin) ? bin : {});
  return {
    ...{ name: 'npm', programs: ['npm'], ...lock },
    linesOf: (source, root) => [
      ...(lock.hasLibraries ? ['npm ci'] : []),
      'npm run build --if-present',
      ...(lock.hasLibraries ? ['npm prune --omit=dev'] : []),
      ...copyLines(`${root}$prefix/lib/${source}`),
      ...commands.flatMap(([command, file], index) => {
        const target = word(posix.join('../lib', source, posix.join('/', String(file))));
        const link = word(posix.basename(command));
        const into = index === 0 ? [`mkdir -p ${root}$prefix/bin; cd ${root}$prefix/bin`] : [];
        return [...into, ...(target && link ? [`ln -s ${target} ./${link}; chmod +x ./${link}`] : [])];
      }),
    ],
  };
}

function python(read: Read): BuildSystem | undefined {
  const [project, setup, lock] = ['pyproject.toml', 'setup.py', 'pylock.toml'].map(read);
  if (setup === undefined && !/^\[(project|build-system)\]/m.test(project ?? '')) return undefined;
  const namesAny = /^dependencies\s*=\s*\[\s*["'#]|install_requires\s*=\s*(?!\s|\[\s*\])/m.test(
    `${project}\n${setup}\n${read('setup.cfg')}`,
  );
  // What builds a package is seldom in its lock file, and then has to be the system's.
  const [, backends = '"setuptools"'] = /^requires\s*=\s*\[([^]*?)\]\s*(#.*)?$/m.exec(project ?? '') ?? [];
  const isLocked = [...backends.matchAll(/(?:^|,)\s*["']([\w.-]+)/g)].every(([, name]) =>
    new RegExp(`^name\\s*=\\s*["']${name!.replace(/[-_.]/g, '[-_.]')}["']`, 'im').test(lock ?? ''),
  );
  return {
    ...{ name: 'python', programs: ['python3'], ...locked('pylock.toml', lock !== undefined, namesAny) },
    linesOf: (source, root) => [
      `python3 -m pip install --no-compile${isLocked || root ? '' : ' --no-build-isolation'} --target ${root}$prefix/lib/${source} .`,
      `mkdir -p ${root}$prefix/bin ${root}$prefix/lib/${source}/bin; cd ${root}$prefix/bin`,
      `for _name in $(ls ../lib/${source}/bin); do`,
      `  printf '#!/bin/sh\\nPYTHONPATH=%s exec %s "$@"\\n' $prefix/lib/${source} $prefix/lib/${source}/bin/$_name >$_name`,
      '  chmod +x $_name',
      'done',
    ],
  };
}

function make(read: Read): (BuildSystem & { readonly installs: boolean }) | undefined {
  const text = read('GNUmakefile') ?? read('makefile') ?? read('Makefile');
  if (text === undefined) return undefined;
  // Lua, for one, calls its prefix INSTALL_TOP.
  const own = [...text.matchAll(/^(\w*(?:prefix|top|root|base)\w*)[ \t]*[:?]?=[ \t]*\/usr(?:\/local)?\/?\s*$/gim)];
  const names = [...new Set(['PREFIX', 'prefix', ...own.map(([, name]) => name!)])];
  const settingsFor = (prefix: string): string => names.map((name) => `${name}=${prefix}`).join(' ');
  const installs = /^([^\s#=:]+[ \t]+)*install([ \t]+[^\s=:]+)*[ \t]*:(?!=)|^include\s/m.test(text);
  return {
    ...{ name: 'make', programs: ['make'], installs },
    // Not every Makefile knows DESTDIR, and outside the sandbox one that does not would write to the real prefix.
    linesOf: (_, root) =>
      installs
        ? [`make ${settingsFor('$prefix')}`, `make install ${settingsFor(`${root}$prefix`)}`]
        : [
            '# Its Makefile installs nothing, so the programs that it makes are copied.',
            'find . -type f | sort >.before; make',
            `find . -type f -perm -u+x ! -name '*.so*' | sort | comm -23 - .before | xargs -rd '\\n' install -Dt ${root}$prefix/bin`,
          ],
  };
}

export const copyLines = (into: string): string[] => [
  `mkdir -p ${into}; tar cf - --exclude=.git --exclude=.svn . | tar xf - -C ${into}`,
];

export function buildSystemOf(tree: string): BuildSystem | undefined {
  const read: Read = (path) =>
    isFile(join(tree, path)) ? quietly(() => readFileSync(join(tree, path), 'utf8')) : undefined;
  for (const row of [configured, meson, cmake, unconfigured, cargo, go, maven]) {
    const system = row(read, tree);
    if (system) return system;
  }
  // Many a C project has a package.json or a setup.py for something else, and many a script a Makefile that only tests it.
  const [scripted, made] = [npm(read) ?? python(read), make(read)];
  return made?.installs && !(scripted?.hasLibraries && !scripted.lacks) ? made : (scripted ?? made);
}
