import { Command, CommanderError, Option } from 'commander';
import { BuildError } from '../events/error.js';
import { count, didYouMean } from '../events/wording.js';
import { expandAbbreviations, FLAGS, type Flags } from './flags.js';
import { TARGETS, type TargetInfo } from './targets.js';

export function parseArguments(args: readonly string[]): { flags: Flags; words: string[] } {
  const command = new Command()
    .helpOption(false)
    .allowExcessArguments()
    .exitOverride()
    .configureOutput({ outputError: () => {} });
  for (const { usage, summary, parse } of Object.values(FLAGS)) {
    const option = new Option(usage, summary);
    command.addOption(parse ? option.argParser(parse as (text: string, before: unknown) => unknown) : option);
  }
  try {
    command.parse(expandAbbreviations(args), { from: 'user' });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    // What follows the = of a misspelt flag may be a secret.
    const [message = '', suggestion] = error.message
      .replace(/^error: /, '')
      .replace(/(unknown option '[^=']*)=[^]*'/, "$1'")
      .split('\n');
    throw new BuildError('usage', message, {
      hint: suggestion?.replace(/^\(D(.*)\)$/, 'd$1') ?? '`buildcreator --help` lists the options',
    });
  }
  const flags = command.opts<Flags>();
  if (['--sandbox', '--no-sandbox'].every((flag) => args.includes(flag)))
    throw new BuildError('usage', '--sandbox and --no-sandbox do not go together');
  if (flags.D && Object.hasOwn(flags.D, ''))
    throw new BuildError('usage', '-D takes name=value', { hint: 'for example -D version=2.0' });
  return { flags, words: command.args };
}

export function targetNamed(name: string): TargetInfo {
  const target = TARGETS.get(name);
  if (target) return target;
  throw new BuildError('unknown-target', `there is no target ${name}`, {
    hint: `${didYouMean(name, [...TARGETS.keys(), 'help']) ?? ''} \`buildcreator help\` lists them, and \`buildcreator full NAME\` runs one build`.trim(),
  });
}

export function checkUsage(name: string, target: TargetInfo, names: readonly string[], flags: Flags): void {
  const stray = (Object.keys(flags) as (keyof Flags)[])
    .map((flag) =>
      flags[flag] === false ? ({ sandbox: 'noSandbox', test: 'noTest' } as const)[flag as 'sandbox' | 'test'] : flag,
    )
    .find((flag) => !FLAGS[flag].isCommon && !target.flags.includes(flag));
  if (stray) {
    const takers = [...TARGETS].flatMap(([each, { flags: own }]) => (own.includes(stray) ? each : []));
    throw new BuildError('usage', `${/--[\w-]+/.exec(FLAGS[stray].usage)![0]} does not go with ${name}`, {
      hint: `it goes with ${takers.join(', ')}`,
    });
  }
  const [least, most] = target.count ?? [0, Infinity];
  if (names.length >= least && names.length <= most) return;
  throw new BuildError('usage', `${name} takes ${target.names || 'no name'}, but got ${count(names.length, 'name')}`, {
    hint: `for example: buildcreator ${target.example}`,
  });
}
