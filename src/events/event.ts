import type { Problem } from './error.js';

export interface StepName {
  /** Unique in a run: `<stage> <name>`. */
  readonly id: string;
  readonly stage: string;
  readonly name: string;
}

export interface Artefact {
  readonly build: string;
  /** Relative to the current folder if the file is inside it, and absolute otherwise. */
  readonly path: string;
  readonly size: number;
  readonly sha256: string;
}

export interface Failure {
  readonly step: StepName;
  readonly problems: readonly Problem[];
}

export interface RunResult {
  /** False if any step failed, even where the failure was ignored. */
  readonly ok: boolean;
  readonly failures: readonly Failure[];
  /** The top-level files of each release that the run made, restored or found up to date. */
  readonly artefacts: readonly Artefact[];
}

/** Every event that a run reports. Later releases may add types and fields, so ignore those you do not know. */
export type RunEvent =
  | { readonly type: 'step-started'; readonly step: StepName }
  | {
      readonly type: 'step-finished';
      readonly step: StepName;
      readonly ms: number;
      readonly note?: string;
      readonly log?: string;
    }
  | {
      readonly type: 'step-failed';
      readonly step: StepName;
      readonly ms: number;
      readonly problems: readonly Problem[];
      readonly log?: string;
    }
  | { readonly type: 'step-skipped'; readonly step: StepName; readonly note: string }
  | { readonly type: 'step-planned'; readonly step: StepName }
  | { readonly type: 'progress'; readonly step: StepName; readonly bytes: number; readonly total?: number }
  | { readonly type: 'output'; readonly step: StepName; readonly text: string }
  | { readonly type: 'command'; readonly step: StepName; readonly text: string }
  | { readonly type: 'prompt'; readonly step: StepName; readonly open: boolean }
  | { readonly type: 'warning'; readonly problem: Problem }
  /** A failure that belongs to no step, such as a mistake in the config. Nothing follows it. */
  | { readonly type: 'error'; readonly problems: readonly Problem[] }
  | { readonly type: 'note'; readonly text: string }
  | ({ readonly type: 'run-finished'; readonly ms: number } & RunResult);

export type Listener = (event: RunEvent) => void;

/** How a run stands as a whole. It is for the display, and is not one of the events. */
export interface Outline {
  readonly isParallel: boolean;
  readonly builds: number;
  readonly left: number;
}
