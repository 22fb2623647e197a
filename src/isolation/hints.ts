import { existsSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, relative, resolve } from 'node:path';
import type { Build, Config } from '../config/model.js';
import { BOX, IN_BOX, RUN_FOLDER, SANDBOX_HOME } from '../config/sandbox.js';
import { onHost } from '../config/tool-paths.js';
import { isFile } from '../system/files.js';
import { isInside, resolveLinks } from '../system/paths.js';
import { linkAt } from '../system/tree.js';
import { findProgram } from '../system/process.js';
import { hostRoot, isShownBy } from './bubblewrap/host-tools.js';
import { toolHint } from './tools.js';
import { librariesHint } from './libraries.js';
import type { View } from './view.js';

const MISSING =
  /No ?such ?file|not ?found|cannot (open|find|stat|access|read)|can't (open|read|cd)|does not exist|could not (open|find)|unable to (open|access)|No rule to make/i;
const NO_NETWORK =
  /resolve host|unable to resolve|name resolution|Name or service not known|Network is unreachable|\bENOTFOUND\b|EAI_AGAIN|ENETUNREACH|UnknownHostException|Connection refused|ECONNREFUSED|Failed to connect|Could not connect/i;
const NO_OWNER =
  /(cannot change|changing|failed to (change|preserve)) (ownership|group)|\bchown\b.*Invalid argument|install: invalid (user|group)/i;
const NO_WRITE = /Read-only file system|(cannot|can't|failed to) (create|touch|make directory)/i;
const UNSET =
  /(\w+): (?:unbound variable|parameter (?:null or )?not set)|\b([A-Z][A-Z\d_]+)\b(?:['"`]? (?:environment variable )?(?:is not (?:set|defined)|must be set)|'$)/;
const NO_PROGRAM = /([\w.+-]+): (?:command )?not found|^(?:g?make|env)\S*: [‘']?([\w.+-]+)[’']?: No such file/;

/** What a failed script wanted that exists only outside its sandbox, by the end of its log, with the element to add. */
export function outsideHint(config: Config, view: View, logTail: string): string | undefined {
  const { build } = view;
  if (!build.sandbox) return undefined;
  const missed = librariesHint(view, logTail);
  if (missed) return missed;
  for (const line of logTail.split('\n').reverse()) {
    const hint =
      variableHint(config, build, line) ??
      programHint(config, build, line) ??
      writeHint(view, line) ??
      pathHint(config, build, line);
    if (hint) return hint;
    if (build.sandbox.isBypassed) continue;
    if (!view.hasNetwork && NO_NETWORK.test(line))
      return build.sandbox.network
        ? '--offline has closed the network of the sandbox: run without it, or make what it downloads a <source>'
        : 'the sandbox has no network: make what it downloads a <source>, or add <network>true</network> to <sandbox>';
    if (line.includes('Read-only file system'))
      return `in the sandbox a script can write only to its trees, its start folder, $release, its prefix, its home and /tmp${
        build.sandbox.prefix ? '; to install, pass --prefix=$prefix or the like' : ''
      }`;
  }
  return undefined;
}

/** For an install that wants to be root, and for a tool whose own folder is read-only here. */
function writeHint({ build, places, ownRoot }: View, line: string): string | undefined {
  const { isBypassed, prefix, image } = build.sandbox!;
  if (isBypassed || ownRoot) return undefined;
  if (NO_OWNER.test(line))
    return 'a script is not root, so it cannot give a file another owner, and archives name root as the owner anyway: leave out -o and -g, or run it as `FAKEROOTDONTTRYCHOWN=1 fakeroot make install`';
  const top = NO_WRITE.test(line) ? /(?<![\w./-])\/(etc|var(?!\/tmp))(?![\w.-])/.exec(line)?.[0] : undefined;
  if (top)
    return `${top} is read-only in the sandbox: ${
      prefix ? `configure with --${top === '/etc' ? 'sysconfdir' : 'localstatedir'}=$prefix${top}, or ` : ''
    }install with DESTDIR=$release/root, and pack that folder`;
  const [name] =
    Object.entries(line.includes('Read-only file system') ? (places.env ?? {}) : {}).find(
      ([each, value = '']) =>
        /^\/[^:]+$/.test(value) &&
        line.includes(value) &&
        !(each in build.scope.env) &&
        !build.scope.variables.has(each),
    ) ?? [];
  return (
    name &&
    `the image ${image!.name} sets ${name} to a read-only folder: add <${name}>~/${name.toLowerCase()}</${name}> to <environment>`
  );
}

function variableHint({ scope }: Config, build: Build, line: string): string | undefined {
  const [, first, name = first ?? ''] = UNSET.exec(line) ?? [];
  const isOutside =
    build.sandbox!.withheld.includes(name) || (Object.hasOwn(scope.env, name) && build.scope.env[name] === undefined);
  return isOutside
    ? `$${name} is set only outside the sandbox: add <env>${name}</env> to the build's <dependency>`
    : undefined;
}

function programHint(config: Config, build: Build, line: string): string | undefined {
  const [, first, name = first] = NO_PROGRAM.exec(line) ?? [];
  if (name === undefined || line.includes(`/${name}: `)) return undefined;
  const ofTool = toolHint(config, build, name);
  if (ofTool) return ofTool;
  const mounted = build.sandbox!.mounts.flatMap(({ text }) => [join(text, 'bin', name), join(text, name)]);
  const file = mounted.find(isFile) ?? findProgram(name);
  if (!file || build.sandbox!.isBypassed) return undefined;
  if (isInSystem(file))
    return (
      build.sandbox!.image &&
      `${name} is on this machine, but not in the image ${build.sandbox!.image.name}: add it there`
    );
  const top = dirname(file).replace(/(?<=.)\/s?bin$/, '');
  const path = `put ${dirname(file)} on the PATH, with <PATH>${dirname(file)}:$PATH</PATH> in <environment>`;
  return isSeen(build, file)
    ? path
    : `${file} exists only outside the sandbox: add <mount>${top}</mount> to <sandbox>, and ${path}`;
}

const isInSystem = (path: string): boolean => isShownBy(hostRoot(), path);

function isSeen({ sandbox }: Build, path: string): boolean {
  const own = [
    BOX,
    RUN_FOLDER,
    '/proc',
    '/dev',
    ...[...sandbox!.mounts, sandbox!.prefix ?? []].flat().map(({ text }) => text),
  ];
  return sandbox!.isBypassed || isInSystem(path) || own.some((top) => isInside(top, path));
}

function pathHint(config: Config, build: Build, line: string): string | undefined {
  const [{ root }, { folder: cwd = config.cwd }] = [config, build];
  if (!MISSING.test(line)) return undefined;
  const quoted = [...line.matchAll(/[‘'"`]([^‘’'"`]+)[’'"`]|(?<=: )([^:]+)(?=: )/g)].map(
    ([, first, second]) => first ?? second!,
  );
  for (const word of [...quoted, ...line.split(/[\s:,‘’'"`()]+/)]) {
    const path = word.replace(new RegExp(`^${BOX}/${IN_BOX.project}(/_)*/`), '');
    const mount = build.sandbox!.mounts.find(({ text }) => isInside(text, onHost(path)));
    if (mount && isInside(SANDBOX_HOME, path) && existsSync(onHost(path)))
      return `a <mount> is in the script's home only if a variable names it there: set one to ~/${relative(SANDBOX_HOME, path)}, or use ${onHost(path)}`;
    // A glob that matches nothing is passed on as it is.
    const file = resolve(cwd, /[*?]/.test(basename(path)) ? dirname(path) : path);
    if (!/\w/.test(path) || !existsSync(file) || isInside(root, file) || isInside(file, cwd)) continue;
    if (!isAbsolute(path))
      return `${path} is in the project, but not in the sandbox: add <file>${join(path)}</file> to the build's <dependency>`;
    if (isSeen(build, file)) {
      const target = resolveLinks(file, (each) => (isSeen(build, each) ? linkAt(each) : undefined));
      if (build.sandbox!.image || isSeen(build, target)) continue;
      return `${file} leads to ${target}, which exists only outside the sandbox: add <mount>${target}</mount> to <sandbox>`;
    }
    return isInside(cwd, file)
      ? `${file} is in the project: add <file>${relative(cwd, file)}</file> to the build's <dependency>, and use that relative path`
      : `${file} exists only outside the sandbox: add <mount>${file}</mount> to <sandbox>`;
  }
  return undefined;
}
