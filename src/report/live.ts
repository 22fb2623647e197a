import type { Outline, RunEvent, StepName } from '../events/event.js';
import { sizeText, timeText } from '../events/wording.js';
import type { Output } from './output.js';

const REDRAW_MS = 100;
const RATE_WINDOW_MS = 3000;
/** From then on, a run says how many builds are left. */
const LONG_RUN_MS = 2000;
const SPINNER = '⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏';

export interface Running {
  readonly step: StepName;
  readonly since: number;
  total?: number;
  /** Recent readings of a download, for its rate. */
  samples: { at: number; bytes: number }[];
}

/** A step's progress line. If the terminal is too narrow, the bar is dropped, then the rate, then the size. */
function liveLine({ step, since, total, samples }: Running, now: number, width: number): string {
  const head = `${SPINNER[Math.floor(now / REDRAW_MS) % SPINNER.length]} ${step.id}`;
  const [first, last] = [samples[0], samples.at(-1)];
  const fit = (parts: readonly string[]): string =>
    [...[head, ...parts.filter(Boolean)].join('  ')].slice(0, width).join('');
  if (!first || !last) return fit([now - since < 1000 ? '' : timeText(now - since)]);
  const rate = now > first.at ? ((last.bytes - first.bytes) * 1000) / (now - first.at) : 0;
  const size = total ? `${sizeText(last.bytes)} of ${sizeText(total)}` : sizeText(last.bytes);
  const [speed, left] = [
    rate > 0 ? `${sizeText(rate)}/s` : '',
    total && rate > 0 ? `${timeText(Math.ceil((total - last.bytes) / rate) * 1000)} left`.replace('.0 s', ' s') : '',
  ];
  const share = total ? Math.min(1, last.bytes / total) : 0;
  const percent = total ? `${Math.floor(share * 100)}%` : '';
  const bar = (length: number): string => (total ? '█'.repeat(Math.round(share * length)).padEnd(length, '░') : '');
  const choices = [
    [bar(24), size, speed, left],
    [bar(10), size, speed, left],
    [bar(10), speed, left],
    [percent || size, speed, left],
    [percent || size, left],
  ];
  return fit(choices.find((parts) => [head, ...parts.filter(Boolean)].join('  ').length <= width) ?? [percent || size]);
}

/** A line for each running step, kept below all else that is printed. */
export class LiveDisplay {
  private readonly running = new Map<string, Running>();
  private drawn: string[] = [];
  private isPaused = false;
  private isMidLine = false;
  private left = '';
  private readonly timer = setInterval(() => this.redraw(), REDRAW_MS).unref();

  constructor(private readonly terminal: Output) {}

  /** Wraps an output so that its text appears above the progress lines. */
  above(output: Output): Output {
    const write = (text: string | Uint8Array): void => {
      this.replace([]);
      output.write(text);
      if (output.isTerminal && text.length > 0) this.isMidLine = text.at(-1) !== '\n' && text.at(-1) !== 10;
    };
    return { ...output, write };
  }

  hear(event: RunEvent): void {
    const now = performance.now();
    if (event.type === 'step-started') this.running.set(event.step.id, { step: event.step, since: now, samples: [] });
    if (event.type === 'step-finished' || event.type === 'step-failed') this.running.delete(event.step.id);
    if (event.type === 'prompt') {
      this.replace([]);
      this.isPaused = event.open;
    }
    const download = event.type === 'progress' && this.running.get(event.step.id);
    if (!download) return;
    download.total = event.total;
    download.samples = [
      ...download.samples.filter(({ at, bytes }) => now - at < RATE_WINDOW_MS && bytes <= event.bytes),
      { at: now, bytes: event.bytes },
    ];
  }

  outline({ builds, left }: Outline): void {
    this.left = builds > 1 && left > 0 ? `  ${left} of ${builds} builds left` : '';
  }

  close(): void {
    clearInterval(this.timer);
    this.replace([]);
  }

  private redraw(): void {
    if (this.isPaused || this.isMidLine || (this.running.size === 0 && this.drawn.length === 0)) return;
    const room = Math.max(1, (process.stdout.rows || 24) - 3);
    const lines = [...this.running.values()].map((running) => liveLine(running, performance.now(), this.width() - 1));
    const shown = lines.length > room ? [...lines.slice(0, room), `  and ${lines.length - room} more`] : lines;
    this.replace(lines.length > 0 && this.left && performance.now() > LONG_RUN_MS ? [...shown, this.left] : shown);
  }

  private width(): number {
    return process.stdout.columns || 80;
  }

  private replace(lines: string[]): void {
    if (lines.length === 0 && this.drawn.length === 0) return;
    // Line wrapping is off while drawing, so that a wide character cannot spill onto a second line.
    const erase = this.drawn.length > 0 ? `\r\x1b[${this.drawn.length}A\x1b[J` : '';
    this.terminal.write(
      `${erase}\x1b[?7l${lines.map((line) => `${this.terminal.style.cyan(line)}\n`).join('')}\x1b[?7h`,
    );
    this.drawn = lines;
  }
}
