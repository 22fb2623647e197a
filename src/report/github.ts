import { isAbsolute, relative, resolve } from 'node:path';
import type { Problem } from '../events/error.js';
import type { Listener } from '../events/event.js';
import { lookAt, readPart, uniqueName } from '../system/files.js';
import { disarmer } from './ci-commands.js';
import { streamsOutput, type Verbosity } from './lines.js';
import type { Output } from './output.js';

const escapeData = (text: string): string =>
  text.replaceAll('%', '%25').replaceAll('\r', '%0D').replaceAll('\n', '%0A');
const escapeProperty = (text: string): string => escapeData(text).replaceAll(':', '%3A').replaceAll(',', '%2C');

/** Adds GitHub Actions' workflow commands to the lines: a folded group for each log, an annotation for each problem. */
export function githubReporter(lines: Listener, out: Output, verbosity: Verbosity, cwd: string): Listener {
  let group: { id: string; token: string; isMidLine: boolean } | undefined;
  // Workflow commands are switched off inside a group, so that a build's output cannot issue any.
  const open = (id: string): void => {
    close();
    group = { id, token: uniqueName(), isMidLine: false };
    out.write(`::group::${escapeData(id)}\n::stop-commands::${group.token}\n`);
  };
  const write = (text: string | Buffer): void => {
    out.write(text);
    if (text.length > 0) group!.isMidLine = text.at(-1) !== '\n' && text.at(-1) !== 10;
  };
  const close = (): void => {
    if (group) out.write(`${group.isMidLine ? '\n' : ''}::${group.token}::\n::endgroup::\n`);
    group = undefined;
  };
  const annotate = ({ at, message, hint, isWarning }: Problem, level: 'error' | 'warning'): void => {
    // An annotation's path starts at the top of the repository, wherever the command ran.
    const file =
      at &&
      relative(process.env.GITHUB_WORKSPACE ?? process.cwd(), isAbsolute(at.file) ? at.file : resolve(cwd, at.file));
    const place = at ? ` file=${escapeProperty(file!)},line=${at.line}` : '';
    out.write(
      `::${isWarning ? 'warning' : level}${place}::${escapeData(disarmer()(hint ? `${message}\n${hint}` : message))}\n`,
    );
  };

  return (event) => {
    if (event.type === 'progress') return;
    if (event.type === 'output') {
      if (!streamsOutput(verbosity)) return;
      if (group?.id !== event.step.id) open(event.step.id);
      return write(event.text);
    }
    if (
      (event.type === 'step-finished' || event.type === 'step-failed') &&
      verbosity === 'normal' &&
      event.log &&
      lookAt(event.log)?.size
    ) {
      open(event.step.id);
      for (let at = 0, part; (part = readPart(event.log, at, 1 << 20)).length > 0; at += part.length) write(part);
    }
    close();
    lines(event);
    if (event.type === 'warning') annotate(event.problem, 'warning');
    if (event.type === 'error' || event.type === 'step-failed')
      for (const problem of event.problems) annotate(problem, 'error');
  };
}
