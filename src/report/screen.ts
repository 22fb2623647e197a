import type { Listener, RunEvent } from '../events/event.js';
import { jsonText } from '../system/stored.js';
import { githubReporter } from './github.js';
import { lineReporter, streamsOutput, type LineOptions, type Verbosity } from './lines.js';
import { LiveDisplay } from './live.js';
import { outputTo, type Output, type Style } from './output.js';

/** The ways in which a command can print. */
export interface Screen {
  readonly hear: Listener;
  /** Prints a command's result: `document` under `--json`, and `text` otherwise. */
  show(document: object, text: (style: Style) => string | Uint8Array): void;
  /** Prints a remark for the user on standard error. */
  aside(text: string): void;
  close(): void;
}

export interface ScreenOptions extends LineOptions {
  /** Under `--json`: one event a line, or one document. */
  readonly json?: 'events' | 'document';
  /** Standard output carries the command's answer and nothing else. */
  readonly isAnswerOnly: boolean;
  readonly cwd: string;
}

function isWanted(event: RunEvent, verbosity: Verbosity): boolean {
  if (event.type === 'output') return streamsOutput(verbosity);
  return event.type === 'command' ? verbosity === 'debug' : event.type !== 'prompt';
}

function withoutStack(event: RunEvent, verbosity: Verbosity): string {
  return JSON.stringify(event, (_, value: { code?: string } | null) =>
    value?.code === 'bug' && verbosity !== 'debug' ? { ...value, detail: undefined } : value,
  );
}

export function openScreen(options: ScreenOptions): Screen {
  const { json, verbosity, isAnswerOnly } = options;
  let [out, err]: [Output, Output] = [outputTo(1), outputTo(2)];
  const live = !json && !isAnswerOnly && out.isTerminal && verbosity !== 'quiet' ? new LiveDisplay(out) : undefined;
  if (live) [out, err] = [live.above(out), live.above(err)];
  const steps = json || isAnswerOnly ? err : out;
  const lines = lineReporter(steps, err, options);
  const text =
    process.env.GITHUB_ACTIONS === 'true' && !json ? githubReporter(lines, steps, verbosity, options.cwd) : lines;
  return {
    hear(event) {
      live?.hear(event);
      if (json === 'events' ? isWanted(event, verbosity) : json && event.type === 'error')
        out.write(`${withoutStack(event, verbosity)}\n`);
      else if (json !== 'events') text(event);
    },
    show: (document, toText) => out.write(json ? jsonText(document) : toText(out.style)),
    aside: (words) => (verbosity === 'quiet' ? undefined : err.write(words)),
    close: () => live?.close(),
  };
}
