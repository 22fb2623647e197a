import type { Problem } from '../../events/error.js';
import { count, sizeText, timeText } from '../../events/wording.js';
import type { LoggedStep, RunLog, RunReport } from '../../pipeline/run-log.js';
import { harmless } from '../output.js';
import { contentsTable } from './contents.js';
import { graphOf } from './graph.js';
import { markup, type Html } from './html.js';
import { releaseSections } from './release.js';
import { STYLES } from './styles.js';

/** The chain of steps that set the run's length: the last to end, the one that it was last waiting for, and so on. */
function criticalPath(steps: readonly LoggedStep[]): Set<LoggedStep> {
  const byId = new Map(steps.map((step) => [step.id, step]));
  const path = new Set<LoggedStep>();
  const ran = steps.filter(({ outcome }) => outcome !== 'skipped');
  let step = ran.reduce<LoggedStep | undefined>((last, each) => (last && last.end > each.end ? last : each), undefined);
  for (; step && !path.has(step); step = byId.get(step.waitedFor ?? '')) path.add(step);
  return path;
}

/** A row under the timeline, on the same scale. */
function slotsRow({ slots }: RunLog): Html | undefined {
  if (!slots) return undefined;
  const { size, busy } = slots;
  const share = Math.round((100 * busy.reduce((sum, each) => sum + each, 0)) / busy.length / size);
  const outline = busy.map((each, index) => `V${(size - each).toFixed(2)}H${index + 1}`).join('');
  return markup`<tr class="slots"><td>${size} job slots</td>
<td><svg viewBox="0 0 ${busy.length} ${size}" preserveAspectRatio="none" role="img" aria-label="slots in use over time"><path d="M0 ${size}${outline}V${size}Z"/></svg></td>
<td class="number">${share}% full</td></tr>`;
}

function timeline(log: RunLog): Html {
  const { steps, ms } = log;
  const critical = criticalPath(steps);
  const percent = (time: number): string => ((100 * time) / Math.max(1, ms)).toFixed(2);
  const rows = steps.map((step) => {
    const { id, outcome, start, end, note } = step;
    if (outcome === 'skipped') return markup`<tr class="skipped"><td>${id}</td><td>${note}</td><td></td></tr>`;
    return markup`<tr class="${outcome} ${critical.has(step) && 'critical'}" title="${note}">
<td>${id}${critical.has(step) && markup` <span class="mark">&#9670;</span>`}${outcome !== 'done' && ` (${outcome})`}</td>
<td><div class="track"><div class="bar" style="left:min(${percent(start)}%,100% - 3px);width:${percent(end - start)}%"></div></div></td>
<td class="number">${timeText(end - start)}</td></tr>`;
  });
  return markup`<h2>Timeline</h2>
<p class="dim"><span class="mark">&#9670;</span> marks the critical path: the chain of steps that the end of the run waited for.</p>
<table class="timeline">${rows}${slotsRow(log)}</table>`;
}

function problemBox(heading: string, { message, at, detail, hint, code }: Problem, kind: 'error' | 'warning'): Html {
  return markup`<div class="problem ${kind}"><h3>${heading}${harmless(message)}</h3>
${at && markup`<p><span class="dim">${at.file}:${at.line}</span> <code>${harmless(at.text)}</code></p>`}
${detail && code !== 'bug' ? markup`<pre>${harmless(detail)}</pre>` : ''}${hint && markup`<p class="dim">${harmless(hint)}</p>`}</div>`;
}

function artefactTable({ artefacts }: RunLog): Html {
  const rows = artefacts.map(
    ({ path, size, sha256 }) =>
      markup`<tr><td>${path}<br><code class="dim">sha256 ${sha256}</code></td><td class="number" title="${size} bytes">${sizeText(size)}</td></tr>`,
  );
  return markup`<h2>Artefacts</h2><table class="artefacts">${rows}</table>`;
}

/** A self-contained page. It has no script, and its content security policy forbids loading anything. */
export function reportPage(log: RunReport): string {
  const failed = log.steps.filter(({ outcome }) => outcome === 'failed');
  const isInterrupted = log.steps.some(({ outcome }) => outcome === 'interrupted');
  const verdict =
    failed.length > 0 ? `${count(failed.length, 'step')} failed` : isInterrupted ? 'Interrupted' : 'Succeeded';
  const errors = failed.flatMap(({ id, problems = [] }) =>
    problems.map((problem) => problemBox(`${id}: `, problem, 'error')),
  );
  return markup`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>buildcreator ${log.command}: ${verdict}</title><style>${STYLES}</style></head><body>
<h1>buildcreator ${log.command}</h1>
<p><strong class="${verdict === 'Succeeded' ? 'good' : 'bad'}">${verdict}</strong>
<span class="dim">in ${timeText(log.ms)}, started ${log.started.slice(0, 19).replace('T', ' ')} UTC</span></p>
${errors.length > 0 && markup`<h2>Failures</h2>${errors}`}
${releaseSections(log.manifests)}
${timeline(log)}
<h2>What goes into what</h2><div class="graph">${graphOf(log)}</div>
${log.artefacts.length > 0 && artefactTable(log)}
${log.contents.map(contentsTable)}
${log.warnings.length > 0 && markup`<h2>Warnings</h2>${log.warnings.map((warning) => problemBox('', warning, 'warning'))}`}
</body></html>
`.markup;
}
