import { setImmediate } from 'node:timers/promises';
import fc from 'fast-check';
import { expect } from 'vitest';
import { readConfig } from '../../src/config/load.ts';
import { evaluate } from '../../src/script/evaluate.ts';
import { NOTE_FUNCTION } from '../../src/script/notes.ts';
import { pastePrelude, watchedPaste } from '../../src/script/paste.ts';
import { variablesPrelude } from '../../src/script/prelude.ts';
import { substituteAgain } from '../../src/script/substitute.ts';
import { test } from '../rig/project.js';

const RUNS = { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 100) };
const SHOW = `show() { printf '[%s]' "$@"; echo; }\n`;

const joined = (pieces, maxLength = 5) => fc.array(pieces, { maxLength }).map((each) => each.join(''));
const anyText = joined(fc.constantFrom(...'\'"\\$`;&|<>(){}#!~ \té=a', '\n', '$v', '$(echo ran)', '${lib}', 'END'), 8);

/** Bash in which `@` stands for a reference, at every kind of quoting and nested. */
const { script } = fc.letrec((tie) => {
  const nested = (...flat) =>
    fc.oneof({ maxDepth: 2 }, fc.constantFrom(...flat), fc.constantFrom(...flat), tie('call'));
  return {
    call: tie('command').map((command) => `$( ${command}\n)`),
    expanding: joined(nested('@', ' ', "'", '\\"', '\\\\', '\\$', '#', ')', '${none:-@}', '`echo "@"`')),
    word: fc.oneof(
      fc.constantFrom('@', '-@', "\\'", '\\"', 'a#', '\\ #', '${none:-@}', '$((1<<2))', '${#}', "${none:-'@'}"),
      joined(fc.constantFrom('@', ' ', '"', '\\\\', '#', '$(', '`', '\n', '<<')).map((text) => `'${text}'`),
      joined(fc.constantFrom('@', ' ', '"', "\\'", '\\t', '#')).map((text) => `$'${text}'`),
      tie('expanding').map((text) => `"${text}"`),
    ),
    simple: fc.array(joined(tie('word'), 2), { maxLength: 3 }).map((words) => `show ${words.join(' ')}`),
    command: fc.oneof(
      tie('simple'),
      tie('simple').map((command) => `${command} # it's "@`),
      tie('simple').map((command) => `case a in a) ${command};; esac`),
      tie('simple').map((command) => `( ${command} )`),
      joined(fc.constantFrom('@', "'", '"', '\\$', ' ', '#', '$(echo "@")')).map((text) => `cat <<END\n:${text}\nEND`),
      joined(fc.constantFrom('@', "'", '"', '\\\\', ' ', '`', '$(', '$x.')).map((text) => `cat <<'END'\n:${text}\nEND`),
    ),
    script: fc.array(tie('command'), { minLength: 1, maxLength: 3 }).map((commands) => commands.join('\n')),
  };
});

/** What bash prints for a script of a config that has this variable and a source, lib, at this path. */
async function printed(project, text, { value, defines, path = '' }) {
  // Bash is run synchronously, and the test runner needs a turn now and then.
  await setImmediate();
  project.configure({
    environment: { 'my-v': value },
    sources: [{ name: 'lib', url: 'lib' }],
    builds: [{ name: 'app', sources: ['lib'], build: text }],
  });
  const { scope, builds } = await readConfig('build.config', { cwd: project.dir, defines });
  const script = substituteAgain(builds[0].scripts.build, scope, (variable, site) =>
    watchedPaste(variable, scope, site),
  );
  const places = { build: 'app', tree: () => path, release: () => '' };
  const values = await evaluate([...scope.variables.values()], new Map(), scope, places, async (program) =>
    project.sh(program),
  );
  const prelude = variablesPrelude(scope, script.uses.keys(), places, values) + NOTE_FUNCTION + pastePrelude(script);
  return bash(project, `__bc_notes=/dev/null\n${prelude}${script.text}`);
}

function bash(project, text) {
  project.write({ 'script.sh': `${SHOW}${text}\n` });
  return project.sh('bash -e script.sh');
}

/** What the script prints with a harmless word pasted in, and that word then changed for the text. */
const withWord = (project, template, text) =>
  bash(project, template.replaceAll('@', 'WORD')).replaceAll('WORD', () => text);

test('a path is one word of exactly its text, whatever it holds and however it is quoted', async ({ project }) => {
  const property = fc.asyncProperty(script, anyText, async (template, text) => {
    const path = `/${text}*/lib`;
    const actual = await printed(project, template.replaceAll('@', '${lib}'), { path });
    expect(actual).toBe(withWord(project, template, path));
  });
  await fc.assert(property, RUNS);
});

test('a -D value is text, however it is quoted and also inside a value that is code', async ({ project }) => {
  const property = fc.asyncProperty(script, anyText, fc.boolean(), async (template, text, isInCode) => {
    const word = `<${text.replace(/\s/g, '')}>`;
    const actual = await printed(project, template.replaceAll('@', '${my-v}'), {
      value: '$given$build',
      defines: isInCode ? { given: word } : { 'my-v': `${word}app` },
    });
    expect(actual).toBe(withWord(project, template, `${word}app`));
  });
  await fc.assert(property, RUNS);
});

test('a value of the config gives what pasting it into the script would', async ({ project }) => {
  const values = fc.constantFrom(
    '1.10',
    '-O2 -g',
    '$HOME/out',
    '$(echo a b)',
    'x$(echo "a")"y"$(echo b)',
    '$PWD/a',
    '-Dx="a b"',
    '$((1 + 2))',
    'a\\ b',
  );
  const property = fc.asyncProperty(script, values, async (template, value) => {
    let pasted;
    try {
      pasted = bash(
        project,
        template.replaceAll('@', () => value),
      );
    } catch {
      fc.pre(false);
    }
    expect(await printed(project, template.replaceAll('@', '${my-v}'), { value })).toBe(pasted);
  });
  await fc.assert(property, RUNS);
});
