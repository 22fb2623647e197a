// A tool that the sandbox lacks is passed over without a word, and the system's takes its place.
import { homedir } from 'node:os';
import { dirname, join, relative, resolve } from 'node:path';
import type { Position, Problem } from '../events/error.js';
import { listOf } from '../events/wording.js';
import { bareCode } from '../script/assignments.js';
import { lex } from '../script/lexer.js';
import { positionAt } from '../script/substitute.js';
import { isFile, isFolder } from '../system/files.js';
import { isInside, realPath, resolveLinks } from '../system/paths.js';
import { linkAt, namesIn } from '../system/tree.js';
import { isConfined, type Build } from './model.js';
import { SYSTEM_PATH } from './sandbox-environment.js';
import { BOX, SANDBOX_HOME } from './sandbox.js';
import { TOOLS_FOLDER } from './tools.js';
import { hasScript } from './written-build.js';

/** The variables by which make, CMake and the like are told of a program or a toolchain. */
const TOOL =
  /^((HOST)?(CC|CXX|CPP|FC|F77|LD|AR|AS|NM|RANLIB|STRIP|OBJCOPY|OBJDUMP)(_FOR_BUILD)?|CROSS_COMPILE|CUDACXX|PKG_CONFIG|RUSTC|GOROOT|(JAVA|JDK|ANT|MAVEN|M2|GRADLE|CUDA)_HOME)$/;
/** Those that list where to look for headers, libraries and modules. */
const SEARCH_PATH =
  /^((LD_)?LIBRARY_PATH|CPATH|C(PLUS)?_INCLUDE_PATH|PKG_CONFIG_PATH|CMAKE_PREFIX_PATH|PYTHONPATH|PERL5LIB)$/;
const SEARCH_FLAG = /(?<=^|\s)(?:-[BIL]|-isystem)\s*(\/\S+)/g;

/** A path that a build is told to look in. Only where that is `isCertain` does its absence stop the build. */
interface Wanted {
  readonly path: string;
  readonly by: string;
  readonly at?: Position;
  readonly isCertain: boolean;
  readonly isOnPath?: boolean;
}

/** What a sandbox holds that its build's settings do not tell. */
export interface Contents {
  /** Where a path of the tools is on this machine. Nothing if the sandbox does not show it. */
  inRoot(path: string): string | undefined;
  /** False for an image that is not unpacked here. Only the folders that the sandbox covers are then known. */
  readonly isRootKnown: boolean;
  /** The PATH that scripts start with. */
  readonly path: string;
  /** The project's folder, where scripts see it, and the declared files in it. */
  readonly cwd: string;
  readonly start: string;
  readonly files: readonly string[];
}

/** The errors, and the warnings, for the paths that `values` and the scripts want and will not find. */
export function missingTools(build: Build, values: ReadonlyMap<string, string>, contents: Contents): Problem[] {
  if (!isConfined(build) || !hasScript(build) || !build.rules.checksTools) return [];
  return [...wantedByValues(build, values, contents.path), ...wantedByScripts(build)].flatMap(
    (wanted) => problemWith(wanted, build, contents) ?? [],
  );
}

function wantedByValues(
  { scope, sandbox, at: buildAt }: Build,
  values: ReadonlyMap<string, string>,
  ownPath: string,
): Wanted[] {
  const declared = Object.entries(sandbox!.declared).filter(
    ([name, value = '']) => !scope.variables.has(name) || (name === 'PATH' && values.get(name)?.includes(value)),
  );
  return [...values, ...declared].flatMap(([name, value = ''], index): Wanted[] => {
    const variable = index < values.size ? scope.variables.get(name) : undefined;
    const where = { by: variable ? `<${name}>` : `$${name}`, at: variable ? variable.at : buildAt };
    // One that is written so is meant to be the script's own, and may be filled by it.
    const isMeant = (path: string): boolean => isInside(SANDBOX_HOME, path) && !!variable?.text.includes(path);
    const added = variable && name === 'PATH' ? value.replace(ownPath, '') : value;
    const entries = added.split(':').filter((path) => path !== '' && !isMeant(path));
    if (name === 'PATH')
      return entries.map((path) => ({
        ...where,
        path,
        isOnPath: true,
        // A PATH that is written out in full lists /usr/local/bin by habit.
        isCertain: variable !== undefined && (added !== value || !SYSTEM_PATH.split(':').includes(path)),
      }));
    if (SEARCH_PATH.test(name)) return entries.map((path) => ({ ...where, path, isCertain: false }));
    const isTool = TOOL.test(name);
    const flagged = isTool || name.endsWith('FLAGS') ? [...added.matchAll(SEARCH_FLAG)] : [];
    const words = isTool ? value.split(/\s+/).filter((word) => /^~?\//.test(word) && !isMeant(word)) : [];
    return [
      ...words.map((word) => ({
        ...where,
        path: name === 'CROSS_COMPILE' ? dirname(`${word}gcc`) : word,
        isCertain: variable !== undefined,
      })),
      ...flagged.map(([, path]) => ({ ...where, path: path!, isCertain: false })),
    ];
  });
}

/** The folders that scripts put on the PATH themselves, as written. */
export const pathsAddedBy = (build: Pick<Build, 'scripts'>): string[] => wantedByScripts(build).map(({ path }) => path);

function wantedByScripts({ scripts }: Pick<Build, 'scripts'>): Wanted[] {
  return Object.values(scripts).flatMap((script) => {
    if (!script?.written.includes('PATH=')) return [];
    const lines = { text: script.written, positions: script.writtenAt };
    const code = bareCode(lines.text, lex(lines.text).contexts);
    return [...lines.text.matchAll(/(?<![\w-])PATH=["']?([^\s;&|"']+)/g)].flatMap(({ 1: list, index }) =>
      (code.startsWith('PATH=', index) ? list!.split(':') : [])
        .map((path) => path.replace(/^\$(HOME|\{HOME\})(?=\/)/, '~'))
        .filter((path) => /^~?\/[^$`]*$/.test(path))
        .map((path) => ({ path, by: 'the script', at: positionAt(lines, index), isCertain: false })),
    );
  });
}

function problemWith(wanted: Wanted, build: Build, contents: Contents): Problem | undefined {
  const { by, at, isCertain, isOnPath } = wanted;
  const { mounts, caches, prefix, tools } = build.sandbox!;
  const { cwd, start, files } = contents;
  const problem = (isError: boolean, message: string, hint: string): Problem => ({
    code: 'tool-missing',
    message: `${by} names ${message}`,
    at,
    hint,
    isWarning: isError ? undefined : true,
  });
  const lacks = `which the sandbox of ${build.family} lacks`;
  const written = resolve(start, wanted.path.replace(/^~(?=\/)/, build.scope.env.HOME!));
  if (isInside(start, written)) {
    const path = relative(start, written);
    return path && isUseful(join(cwd, path)) && !files.some((file) => isInside(`/${path}`, `/${file}`))
      ? problem(false, `${path} of the project, ${lacks}`, `add <file>${path}</file> to the build's <dependency>`)
      : undefined;
  }

  if (
    isInside(TOOLS_FOLDER, written) &&
    build.rules.readsTools &&
    !mounts.some(({ text }) => isInside(text, written))
  ) {
    const [, name = ''] = written.slice(TOOLS_FOLDER.length).split('/');
    const hint = `add <build>${name}</build> to its <dependency>, or set this only in the builds that need that tool`;
    return [build.tool, ...tools].includes(name) ? undefined : problem(false, `${written}, ${lacks}`, hint);
  }
  if (!contents.isRootKnown && !isEmptied(written)) return undefined;
  const mountOf = (path: string): string | undefined =>
    mounts
      .flatMap(({ text, inHome = [] }) => [{ text, path: text }, ...inHome])
      .flatMap((top) => (isInside(top.path, path) ? join(realPath(top.text), relative(top.path, path)) : []))[0];
  const hostOf = (path: string): string | undefined =>
    mountOf(path) ?? (isEmptied(path) ? undefined : contents.inRoot(path));
  const followed = (path: string): string => resolveLinks(path, (each) => hostOf(each) && linkAt(hostOf(each)!));
  const isThere = (path: string): boolean => hostOf(path) !== undefined && exists(hostOf(path)!);
  const path = followed(written);
  if ([BOX, ...[...caches, prefix ?? []].flat().map(({ text }) => text)].some((top) => isInside(top, path)))
    return undefined;
  if (isThere(path)) {
    const names = isOnPath && mountOf(path) && isFolder(hostOf(path)!) ? namesIn(hostOf(path)!) : [];
    const lost = names.filter((name) => exists(join(hostOf(path)!, name)) && !isThere(followed(join(path, name))));
    if (lost[0] === undefined) return undefined;
    const target = followed(join(path, lost[0]));
    return problem(
      false,
      `${shown(path)}, whose links ${listOf(lost, 3)} lead out of the sandbox of ${build.family}`,
      mountHint(target),
    );
  }
  const outside = onHost(path);
  if (isUseful(outside) && !(build.sandbox!.image && SYSTEM_PATH.split(':').includes(written))) {
    const own = outside === path ? '' : `; for a folder that a script fills, write ${path}`;
    return problem(isCertain, `${shown(path)}, ${lacks}`, mountHint(path) + own);
  }
  const mayBeMade = !mountOf(path) && isEmptied(path);
  if (!isCertain || mayBeMade || exists(outside)) return undefined;
  return problem(
    false,
    `${shown(path)}, which is neither in the sandbox of ${build.family} nor on this machine`,
    'install it and add a <mount>, or take it out',
  );
}

const isEmptied = (path: string): boolean => ['/tmp', '/var/tmp', SANDBOX_HOME].some((top) => isInside(top, path));

const exists = (path: string): boolean => isFile(path) || isFolder(path);

function isUseful(path: string): boolean {
  try {
    return isFile(path) || (isFolder(path) && namesIn(path).length > 0);
  } catch {
    return false;
  }
}

/** The same path in the caller's home, for one in the script's. */
export const onHost = (path: string): string =>
  isInside(SANDBOX_HOME, path) ? join(homedir(), relative(SANDBOX_HOME, path)) : path;

/** As it works in a `<mount>` for every user. */
function shown(path: string): string {
  const home = [SANDBOX_HOME, homedir()].find((each) => each !== '/' && each !== path && isInside(each, path));
  return home ? `~/${relative(home, path)}` : path;
}

/** A toolchain needs what lies beside its `bin` too. */
function mountHint(path: string): string {
  const folder = shown(isFile(onHost(path)) ? dirname(path) : path);
  return `add <mount>${folder.replace(/(?<=[^~])\/s?bin$/, '')}</mount> to <sandbox>`;
}
