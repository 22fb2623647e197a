import { readFileSync } from 'node:fs';
import type { Build } from '../config/model.js';
import type { Problem } from '../events/error.js';
import { bareCode } from '../script/assignments.js';
import { lex } from '../script/lexer.js';
import { positionAt } from '../script/substitute.js';
import type { Entry } from '../system/tree.js';

const LARGEST_SCRIPT = 1 << 20;

/** A declared file that reads a variable which the sandbox withholds would get an empty value without a word. */
export function withheldIn({ family, sandbox }: Build, files: readonly Entry[]): Problem[] {
  const withheld = sandbox?.withheld ?? [];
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
      const line = text.slice(0, read.index).split('\n').length;
      return {
        code: 'not-given',
        message: `${path} reads $${name}, which the sandbox of ${family} is not given`,
        at: { file: path, line, text: text.split('\n')[line - 1]!.slice(0, 200) },
        hint: `add <env>${name}</env> to the build's <dependency>`,
      };
    });
  });
}

/** With a number of its own, make takes no notice of the slots that all sandboxed scripts share. */
export function ownJobsIn({ sandbox, scripts }: Build): Problem[] {
  return Object.values(sandbox ? scripts : {}).flatMap((script) => {
    if (!script) return [];
    const code = bareCode(script.text, lex(script.text).contexts);
    const calls = code.matchAll(
      /(?<![\w.-])(g?make|cmake[ \t]+--build)\b[^\n;&|]*?[ \t](-[kswB]*j|--jobs|--parallel)(?![ \t=]*1\b)(?![a-z-])/g,
    );
    return [...calls].map(({ 1: program, 2: flag, index }) => ({
      code: 'own-jobs',
      message: `with ${flag}, ${program} leaves the pool of job slots, and runs its jobs on top of those of other builds`,
      at: positionAt(script, index),
      hint: 'a plain `make` is parallel in the sandbox, up to the -j of buildcreator; `make -j1` runs one job at a time',
    }));
  });
}
