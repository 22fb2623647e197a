import type { Context } from './lexer.js';

const COMMAND_START = String.raw`(?:^|[\n;&|(){]|\b(?:if|then|do|else|elif|while|until)[ \t])[ \t]*`;
const DECLARE = String.raw`(?:(?:export|local|declare|typeset|readonly|let)[ \t]+(?:[^\s;&|]+[ \t]+)*?)`;
const EARLIER_ASSIGNMENTS = String.raw`(?:\w+=[^\s;&|]*[ \t]+)*`;
const READERS = String.raw`(?:read|unset|mapfile|readarray|getopts|printf[ \t]+-v|local|declare|typeset)[ \t]+(?:[^\s;&|]+[ \t]+)*?`;

/** Where a text first gives a shell variable a value, in any form and in any script that it holds. -1 if nowhere. */
export function anyAssignment(text: string, name: string): number {
  const forms = [
    String.raw`(?<![\w$-])${name}(?:\[[^\]\n]*\])?\+?=`,
    String.raw`\b(?:for|select)[ \t]+${name}\b`,
    String.raw`\b${READERS}${name}\b`,
    String.raw`\$\{${name}:?=`,
    String.raw`\(\([^)\n]*\b${name}[ \t]*(?:[-+*/]?=[^=]|\+\+|--)`,
  ];
  return text.search(new RegExp(forms.join('|')));
}

/** A script with all but its bare code blanked, each character in its place. */
export function bareCode(text: string, contexts: readonly Context[]): string {
  return text.replace(/\\\n|[^]/g, (char, at: number) =>
    char.length > 1 ? '  ' : contexts[at] === 'code' ? char : '\0',
  );
}

/** Where the script's own shell first assigns a variable: `make CFLAGS=…` and `CFLAGS=… make` do not. -1 if nowhere. */
function firstAssignment(code: string, name: string): number {
  const forOneCommand = String.raw`[^\s;&|()\x60{]*[ \t]+${EARLIER_ASSIGNMENTS}[\w./-]+(?![\w./+=-])`;
  const forms = [
    String.raw`${DECLARE}${name}\+?=`,
    String.raw`${EARLIER_ASSIGNMENTS}${name}\+?=(?!${forOneCommand})`,
    String.raw`for[ \t]+${name}\b`,
    String.raw`${EARLIER_ASSIGNMENTS}${READERS}${name}\b`,
  ];
  return code.search(new RegExp(`${COMMAND_START}(?:${forms.join('|')})`));
}

/** Whether the script may have assigned a variable when it gets here. A loop or function can run after later lines. */
export function mayBeAssigned(code: string, name: string, at: number): boolean {
  const first = firstAssignment(code, name);
  if (first < 0 || first < at) return first >= 0;
  const count = (pattern: RegExp): number => code.slice(0, at).match(pattern)?.length ?? 0;
  return count(/(?<=^|[\s;)])(do|\{)\s/g) > count(/(?<=[\n;&][ \t]*)(done\b|\})/g);
}

export function startsCommand(code: string, at: number): boolean {
  return new RegExp(`${COMMAND_START}$`).test(code.slice(code.lastIndexOf('\n', at) + 1, at));
}
