import { readFileSync } from 'node:fs';
import { posix } from 'node:path';
import type { Build, Config } from '../config/model.js';
import { Findings } from '../config/section.js';
import { expandValue } from '../config/values.js';
import type { Problem } from '../events/error.js';
import { bareCode } from '../script/assignments.js';
import { builtinOf } from '../script/builtins.js';
import { lex } from '../script/lexer.js';
import { positionAt, type Lines } from '../script/substitute.js';
import { isFolder } from '../system/files.js';
import { isVersionControl, scan, type Entry } from '../system/tree.js';
import { Workspace } from '../workspace/workspace.js';
import { isolationOf } from './choose.js';
import { missingToolsOf } from './missing-tools.js';

const LARGEST_SCRIPT = 1 << 20;

/** A declared file that reads a variable which the sandbox withholds would get an empty value without a word. */
export function withheldIn(build: Build, files: readonly Entry[]): Problem[] {
  const { family, sandbox } = build;
  const unexported = sandbox ? unexportedIn(build) : [];
  const withheld = [...(sandbox?.withheld ?? []), ...unexported];
  const texts =
    withheld.length > 0 ? files.filter(({ kind, stats }) => kind === 'file' && stats.size < LARGEST_SCRIPT) : [];
  return texts.flatMap(({ file, path }) => {
    const text = readFileSync(file, 'utf8');
    const reads = [
      ...text.matchAll(/(?:\$[{(]?|\b(?:ENV|environ|getenv|env|environ\.get)[.{[(]+['"]?)([A-Za-z_]\w*)/g),
    ];
    const isOwn = (name: string): boolean =>
      new RegExp(`^[ \\t]*((export|local) )?${name}[ \\t]*:?=(?!.*\\$[{(]?${name}\\b)`, 'm').test(text);
    return (text.includes('\0') ? [] : withheld).flatMap((name) => {
      const read = reads.find(([, each]) => each === name);
      if (!read || isOwn(name)) return [];
      const isBuiltIn = unexported.includes(name);
      // Any other file has variables of its own with such names.
      if (isBuiltIn && !/\.(ba)?sh$/.test(path) && !/^#!.*\b(ba|da)?sh\b/.test(text)) return [];
      const line = text.slice(0, read.index).split('\n').length;
      return {
        code: 'not-given',
        message: `${path} reads $${name}, which ${isBuiltIn ? `the scripts of ${family} do not export` : `the sandbox of ${family} is not given`}`,
        at: { file: path, line, text: text.split('\n')[line - 1]!.slice(0, 200) },
        hint: isBuiltIn
          ? `put \`export ${name}\` before the line that runs it`
          : `add <env>${name}</env> to the build's <dependency>`,
      };
    });
  });
}

/** The same for the files of a source that is a local folder, once for each name. It may be upstream's, so this is advice. */
export function withheldFromSources(build: Build): Problem[] {
  if (!build.sandbox?.withheld.length) return [];
  const files = build.sources.flatMap(({ definition, addresses: [{ url, shown }] }) =>
    definition.type === 'file' && isFolder(url)
      ? scan(url, { skip: (name, file) => isVersionControl(name) || isFolder(`${file}/.buildcreator`) }).map(
          (entry) => ({ ...entry, path: posix.join(shown, entry.path) }),
        )
      : [],
  );
  return [...new Map(withheldIn(build, files).map((problem) => [problem.hint, problem])).values()];
}

/** `$prefix` and `$variant` are shell variables, which reach a file only if a script exports them or reads it in. */
function unexportedIn({ scope, scripts }: Build): string[] {
  const code = Object.values(scripts)
    .map((script) => script?.written ?? '')
    .join('\n');
  if (/(^|[;&|(])[ \t]*(\.|source)[ \t]/m.test(code)) return [];
  return [...(scope.constants?.keys() ?? [])].filter(
    (name) => !new RegExp(`\\bexport\\b[^\\n;&|]*[ \\t]${name}\\b|(?<![\\w-])${name}=`).test(code),
  );
}

/** The tools that a run would miss, as far as the values need no command. One that stops a run is a warning here. */
export async function toolProblemsIn(config: Config, build: Build): Promise<Problem[]> {
  const { variables, env } = build.scope;
  const view = await isolationOf(build).viewOf({ config, workspace: new Workspace(config.root) }, undefined);
  const given = (name: string): string | undefined => builtinOf(name, build.scope)?.valueIn(view.places);
  const scope = { variables, given, env: (name: string) => (name === 'PWD' ? view.places.start : env[name]) };
  const values = [...variables.keys()].flatMap((name) => {
    const value = new Findings().attempt(undefined, () => expandValue(`\${${name}}`, scope));
    return value === undefined ? [] : [[name, value] as const];
  });
  return missingToolsOf(config, view, new Map(values)).map((problem) => ({ ...problem, isWarning: undefined }));
}

/** What goes wrong because a plain `make` is parallel in the sandbox. */
export function poolProblemsIn({ sandbox, scripts }: Build): Problem[] {
  return Object.values(sandbox ? scripts : {}).flatMap((script) => {
    if (!script) return [];
    const code = bareCode(script.text, lex(script.text).contexts);
    return [...ownJobsIn(script, code), ...racingGoalsIn(script, code)];
  });
}

/** With a number of its own, make takes no notice of the slots that all sandboxed scripts share. */
function ownJobsIn(script: Lines, code: string): Problem[] {
  const calls = code.matchAll(
    /(?<![\w.-])(g?make|cmake[ \t]+--build)\b[^\n;&|]*?[ \t](-[kswB]*j|--jobs|--parallel)(?![ \t=]*1\b)(?![a-z-])/g,
  );
  return [...calls].map(({ 1: program, 2: flag, index }) => ({
    code: 'own-jobs',
    message: `with ${flag}, ${program} leaves the pool of job slots, and runs its jobs on top of those of other builds`,
    at: positionAt(script, index),
    hint: 'a plain `make` is parallel in the sandbox, up to the -j of buildcreator; `make -j1` runs one job at a time',
  }));
}

/** The usual goals that are meant to come before or after another. */
const ORDERED_GOAL = /install|clean|^(check|test|dist|dep(end)?|mrproper)$|config$/;
const OPTION_WITH_WORD = /\s(-[CfIoW]|--(directory|file|makefile))\s+\S+|\s(-[jl]|--jobs)\s+\d+/g;

function racingGoalsIn(script: Lines, code: string): Problem[] {
  return [...code.matchAll(/(?<=^|[\s;&|({])g?make((?:[ \t][^\n;&|<>)]*)?)(?![^\s;&|<>)])/g)].flatMap(
    ({ 1: rest = '', index }) => {
      const goals = rest
        .replace(OPTION_WITH_WORD, '')
        .split(/\s+/)
        .filter((word) => /^[A-Za-z][\w./-]*$/.test(word));
      const isSerial = /\s(-[kswB]*j|--jobs)[ \t=]*1\b/.test(rest);
      const isRace = goals.some((goal) => ORDERED_GOAL.test(goal)) && !goals.every((goal) => /^install/.test(goal));
      if (goals.length < 2 || isSerial || !isRace) return [];
      return {
        code: 'goals-race',
        message: `make is parallel in the sandbox, so the goals ${goals.join(', ')} run side by side unless the Makefile orders them`,
        at: positionAt(script, index),
        hint: `give each goal a command of its own: ${goals.map((goal) => `make ${goal}`).join('; ')}`,
      };
    },
  );
}

/** For `check --audit`. */
export function downloadsOf({ family, sandbox, at }: Build): Problem[] {
  const message = `${family} has <network>, so the SBOM and the source bundle lack whatever it downloads`;
  return sandbox?.network
    ? [{ code: 'unlisted-downloads', message, at: sandbox.at ?? at, hint: 'make each download a <source>' }]
    : [];
}
