import type { Rules } from '../compat/rules.js';
import type { Problem } from '../events/error.js';
import { isPublicName, isSecretName } from '../events/secrets.js';
import { distance, nearest } from '../events/wording.js';
import { builtinOf, type BuiltinNames } from '../script/builtins.js';
import { readsSecretEnv } from '../script/formula.js';
import { findReferences } from '../script/references.js';
import type { ScriptScope } from '../script/scope.js';
import { holdsShellSyntax, shellReadsOf, type Part, type Variable, type Variables } from '../script/variables.js';
import type { Environment } from '../system/process.js';
import { readsEnvironment, type Layers, type Written } from './layers.js';
import { type Findings } from './section.js';
import { callerReads } from './taken.js';

const LONGEST = 100_000;

/**
 * Fills the variables into each other. `joiners` names those that add to the environment's value, each with its
 * separator. `awaitsImage`: an image, which is not read yet, may add to `env`.
 */
export function readVariables(
  layers: Layers,
  builtins: BuiltinNames,
  { env, secretMarks }: Pick<ScriptScope, 'env' | 'secretMarks'>,
  rules: Rules,
  findings: Findings,
  joiners: Readonly<Record<string, string>> = {},
  awaitsImage = false,
): Variables {
  const written = new Map(layers);
  const { sources } = builtins;
  const isPlace = (name: string): boolean => builtinOf(name, builtins) !== undefined;
  for (const [name, { at }] of written) {
    if (isPlace(name))
      findings.error(
        'duplicate',
        `$${name} is already ${sources.has(name) ? 'a source' : 'built in'}, so it cannot be a variable`,
        at,
        'give the variable another name',
      );
    if (!/^[A-Za-z_][\w.-]*$/.test(name) && !new RegExp('^[\\p{L}_][\\p{L}\\p{N}_.-]*$', 'u').test(name))
      findings.error(
        'bad-name',
        `${JSON.stringify(name)} cannot name a variable`,
        at,
        'use letters, digits and _ . -, starting with a letter or _',
      );
    if (isPlace(name)) written.delete(name);
  }

  const variables = new Map<string, Variable>();
  const reads = callerReads(written, isPlace);
  const isPublic = (name: string): boolean => !rules.withholdsValues || isPublicName(name, secretMarks);
  // Each name counts as a character, since empty values too can double without end.
  const sizes = new Map<string, number>();
  const resolve = (name: string, trail: readonly string[]): Variable | undefined => {
    const value = written.get(name);
    if (!value || variables.has(name)) return variables.get(name);
    if (trail.includes(name) || trail.length > 100) {
      return findings.error(
        'cycle',
        `variables name each other in a circle: ${[...trail.slice(Math.max(0, trail.indexOf(name))), name].join(' → ')}`,
        value.at,
      );
    }
    const { parts, wasWrapped } = partsOf(name, value, (each) => written.has(each) || isPlace(each), env, awaitsImage);
    if (Object.hasOwn(joiners, name) && !readsEnvironment(name, value)) {
      const [joiner, text] = [value.text === '' ? '' : joiners[name]!, env[name]!];
      parts.push(...(awaitsImage ? [{ text: joiner }, { text, inherits: name }] : [{ text: joiner + text }]));
    }
    // A script sets the variables in the order that they are resolved.
    const read = shellReadsOf(parts).map((each) => (each === name ? undefined : resolve(each, [...trail, name])));
    const inner = parts.map((part) => ('name' in part ? resolve(part.name, [...trail, name]) : undefined));
    const pieces = parts.map((part, index) =>
      'name' in part ? (inner[index]?.text ?? `\${${part.name}}`) : 'text' in part ? part.text : part.words,
    );
    const size = pieces.reduce(
      (sum, piece, index) => sum + (inner[index] ? 1 + sizes.get(inner[index].name)! : piece.length),
      0,
    );
    const tooLong = size > LONGEST;
    sizes.set(name, tooLong ? 0 : size);
    if (tooLong)
      findings.error(
        'limit',
        `the variable ${name} is longer than ${LONGEST} characters`,
        value.at,
        'keep long text in a file',
      );
    const words = parts.map((part) => ('words' in part ? part.words : '_')).join('');
    const namesCode = parts.some((part, index) => 'name' in part && (inner[index]?.isCode ?? true));
    // Either is reported already, and must not be expanded further.
    const isVoid = tooLong || parts.some((part, index) => 'name' in part && !inner[index] && !isPlace(part.name));
    const others = [...inner, ...read];
    const envReads = reads.get(name)!.filter((each) => env[each]);
    const isSecret =
      secretMarks.get(name) ??
      (isSecretName(name) || others.some((each) => each?.isSecret) || readsSecretEnv(words, { env, secretMarks }));
    const variable = {
      name,
      parts: isVoid ? [] : parts,
      text: isVoid ? '' : pieces.join(''),
      isCode: namesCode || holdsShellSyntax(words) || words.includes('\n'),
      isSecret,
      isPrivate: isSecret || (!isPublic(name) && (others.some((each) => each?.isPrivate) || !envReads.every(isPublic))),
      envReads,
      isExported: rules.readsExport ? value.marks?.export : undefined,
      wasWrapped,
      at: value.at,
    };
    variables.set(name, variable);
    return variable;
  };
  for (const name of written.keys()) resolve(name, []);
  return variables;
}

function partsOf(
  name: string,
  value: Written,
  isOurs: (name: string) => boolean,
  env: Environment,
  awaitsImage: boolean,
): { parts: Part[]; wasWrapped: boolean } {
  if (!value.at) return { parts: [{ text: value.text }], wasWrapped: false };
  const parts: Part[] = [];
  let done = 0;
  for (const reference of findReferences(value.text, isOurs, (identifier) => env[identifier] !== undefined)) {
    parts.push({ words: value.text.slice(done, reference.start) });
    if (reference.name !== name) parts.push({ name: reference.name });
    else if (value.lower) parts.push(...partsOf(name, value.lower, isOurs, env, awaitsImage).parts);
    else parts.push({ text: env[name] ?? '', inherits: awaitsImage ? name : undefined });
    done = reference.end;
  }
  parts.push({ words: value.text.slice(done) });
  // An editor wraps a long value. Lines are kept where they may be commands: in CDATA, or beside shell operators.
  const words = parts.map((part) => ('words' in part ? part.words : '_')).join('');
  const wasWrapped = words.includes('\n') && !value.hasCdata && !/[;|&<>`]|\\\n|\$\(|(^|\s)#/.test(words);
  const join = (part: Part): Part => ('words' in part ? { words: part.words.replace(/[ \t]*\n\s*/g, ' ') } : part);
  return { parts: wasWrapped ? parts.map(join) : parts, wasWrapped };
}

/** A `-D` that no file mentions, and that is one typo from a variable, has left that variable as it was. */
export function misspeltDefines(
  defines: Readonly<Record<string, string>>,
  known: readonly string[],
  texts: readonly string[],
): Problem[] {
  return Object.keys(defines).flatMap((name) => {
    const meant = known.includes(name) ? undefined : nearest(name, known);
    if (meant === undefined || distance(name.toLowerCase(), meant.toLowerCase()) > 1) return [];
    if (texts.some((text) => text.includes(`$${name}`) || text.includes(`\${${name}`))) return [];
    return { code: 'typo', message: `-D sets ${name}, which the config does not use`, hint: `did you mean ${meant}?` };
  });
}
