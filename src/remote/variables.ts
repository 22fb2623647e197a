import type { Config } from '../config/model.js';
import type { ResolvedTask } from '../runner/runner.js';
import { lex } from '../script/lexer.js';
import { applyEdits } from '../script/references.js';
import { substitute, type Substituted } from '../script/substitute.js';
import { holdsShellSyntax, type Variable } from '../script/variables.js';

/** `$HOME/out` or `$(git describe)`, but not `-Dx="a b"`, whose quotes are code. */
function onlyExpands({ text }: Variable): boolean {
  const rest = applyEdits(
    text,
    lex(text).expansions.map((span) => ({ ...span, text: '_' })),
  );
  return !holdsShellSyntax(rest.replace(/^~/, ''));
}

/**
 * A value that reads this machine is worked out here, so that the worker's scripts see the same. A credential of a
 * source stays here, unless a script names it.
 */
export function shipped(config: Config, task: ResolvedTask): ResolvedTask {
  const { build, values } = task;
  const all = [...build.scope.variables.values()].map((variable): Variable => {
    const text = values.get(variable.name) ?? variable.text;
    return text !== variable.text && onlyExpands(variable)
      ? { ...variable, text, parts: [{ text }], isCode: false }
      : variable;
  });
  const settled = { ...build.scope, variables: new Map(all.map((variable) => [variable.name, variable])) };
  // Pasting repeats a line's position, and here the script is pasted anew.
  const again = (script: Substituted | undefined): Substituted | undefined =>
    script && substitute({ text: script.written, positions: [...new Set(script.positions)] }, settled);
  const scripts = { build: again(build.scripts.build), release: again(build.scripts.release) };

  const urls = [...config.sources, ...config.patchSets].flatMap(({ addresses }) => addresses.map(({ url }) => url));
  const secrets = [...config.secrets, ...all.filter(({ isSecret, text }) => isSecret && text).map(({ text }) => text)];
  const credentials = secrets.filter((secret) => urls.some((url) => url.includes(secret)));
  const holdsCredential = ({ text, isSecret }: Variable): boolean =>
    credentials.some((secret) => (secret.length < 4 ? isSecret : true) && text.includes(secret));
  const kept = new Set([
    ...Object.values(scripts).flatMap((script) => [...(script?.uses.keys() ?? [])]),
    ...all.filter((variable) => !holdsCredential(variable)).map(({ name }) => name),
  ]);
  for (const name of kept)
    for (const part of settled.variables.get(name)?.parts ?? []) if ('name' in part) kept.add(part.name);

  const variables = new Map([...settled.variables].filter(([name]) => kept.has(name)));
  return { ...task, build: { ...build, scripts, scope: { ...settled, variables } } };
}
