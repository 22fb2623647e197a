import type { Problem } from '../events/error.js';
import { harmless, type Style } from './output.js';

/** Formats a problem as compilers do (`file:line: error: …`), so that editors can jump to it. */
export function problemText(problem: Problem, isWarning: boolean, style: Style, showsStack: boolean): string {
  const { message, at, detail, hint, code } = problem;
  const label = isWarning || problem.isWarning ? style.yellow('warning:') : style.red('error:');
  const lines = [`${at ? style.bold(`${at.file}:${at.line}: `) : ''}${style.bold(label)} ${harmless(message)}`];
  if (at?.text.trim()) lines.push(`${style.dim(`${String(at.line).padStart(5)} |`)} ${harmless(at.text)}`);
  if (detail && (code !== 'bug' || showsStack))
    lines.push(
      ...harmless(detail)
        .split('\n')
        .map((line) => `  ${style.dim('>')} ${line}`),
    );
  if (hint) lines.push(`${style.cyan('hint:')} ${harmless(hint)}`);
  return `${lines.join('\n')}\n`;
}
