import type { Listener, Outline, RunEvent } from '../events/event.js';
import { jsonText } from '../system/stored.js';
import { disarmed, disarmedJson } from './ci-commands.js';
import { githubReporter } from './github.js';
import { lineReporter, streamsOutput, type LineOptions, type Verbosity } from './lines.js';
import { LiveDisplay } from './live.js';
import { outputTo, type Output, type Style } from './output.js';

/** The ways in which a command can print. */
export interface Screen {
  readonly hear: Listener;
  readonly outline: (outline: Outline) => void;
  /** Prints a command's result: `document` under `--json`, and `text` otherwise. */
  show(document: object, text: (style: Style) => string | Uint8Array): void;
  /** Prints a remark for the user on standard error. */
  aside(text: string): void;
  close(): void;
}

export interface ScreenOptions extends Omit<LineOptions, 'labelsOutput'> {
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
  // A runner's variables are not passed into a container that it starts, so any reader but a terminal may be one.
  const isCi = ['CI', 'GITHUB_ACTIONS', 'TF_BUILD', 'TEAMCITY_VERSION'].some((name) => process.env[name]);
  const forText = (output: Output): Output => (output.isTerminal && !isCi ? output : disarmed(output));
  const [outText, errText] = [forText(out), forText(err)];
  let isParallel = false;
  const lines = lineReporter(json || isAnswerOnly ? errText : outText, errText, {
    ...options,
    labelsOutput: () => isParallel,
  });
  const text =
    process.env.GITHUB_ACTIONS === 'true' && !json
      ? githubReporter(lines, isAnswerOnly ? err : out, verbosity, options.cwd)
      : lines;
  return {
    hear(event) {
      live?.hear(event);
      if (json === 'events' ? isWanted(event, verbosity) : json && event.type === 'error')
        out.write(`${disarmedJson(withoutStack(event, verbosity))}\n`);
      else if (json !== 'events') text(event);
    },
    outline(outline) {
      isParallel = outline.isParallel;
      live?.outline(outline);
    },
    show: (document, toText) => (json ? out.write(disarmedJson(jsonText(document))) : outText.write(toText(out.style))),
    aside: (words) => (verbosity === 'quiet' ? undefined : errText.write(words)),
    close: () => live?.close(),
  };
}
