// One audit of all that a build ships. A new check is a file and a row.
import type { Problem } from '../events/error.js';
import { count } from '../events/wording.js';
import { mountsOf } from '../isolation/view.js';
import { checkArchitecture } from './architecture.js';
import { checkGlibc, glibcFloorOf } from './glibc.js';
import { checkLeftOut } from './left-out.js';
import { checkLibraries, hostLibrariesOf } from './libraries.js';
import { Loader } from './loader.js';
import { checkReplaced } from './replaced.js';
import { checkSandboxPaths } from './sandbox-paths.js';
import type { Circumstances, Finding, Shipment } from './shipment.js';
import { checkStaticLibraries } from './static-libraries.js';
import type { Subject } from './subject.js';
import { checkSymbolVersions } from './symbol-versions.js';
import { checkToolIsFound, checkToolRunsHere, checkToolTraces } from './tool-traces.js';
import { Tools } from './tools.js';

const CHECKS: readonly ((subject: Subject) => Iterable<Finding> | Promise<Iterable<Finding>>)[] = [
  checkArchitecture,
  checkLibraries,
  checkSymbolVersions,
  checkGlibc,
  checkLeftOut,
  checkSandboxPaths,
  checkReplaced,
  checkStaticLibraries,
  checkToolTraces,
];

/** The builds above would repeat these warnings for every file that they inherit. */
const SAID_ONCE = ['host-library', 'library-in-doubt', 'symbol-version'];
const MOST_LISTED = 10;

export interface Verdict {
  readonly errors: readonly Problem[];
  readonly warnings: readonly Problem[];
  readonly hostLibraries: readonly string[];
  readonly glibc?: string;
}

export async function audit(shipment: Shipment, circumstances: Circumstances): Promise<Verdict> {
  const [prefix] = mountsOf(circumstances.view, 'prefix');
  const tools = new Tools(circumstances.view);
  const subject = { ...circumstances, shipment, tools, loader: new Loader(shipment, tools, prefix?.path) };
  const findings: Finding[] = [];
  for (const check of shipment.build.tool ? [checkToolRunsHere, checkToolIsFound] : CHECKS)
    for (const finding of await check(subject)) findings.push(finding);
  const warnings = findings.filter(
    ({ isError, code, file }) => !isError && (!SAID_ONCE.includes(code) || shipment.answersFor(file)),
  );
  return {
    errors: problemsOf(
      shipment,
      findings.filter(({ isError }) => isError),
    ),
    warnings: problemsOf(shipment, warnings),
    hostLibraries: prefix || shipment.build.rules.auditsOutputs ? hostLibrariesOf(subject) : [],
    glibc: glibcFloorOf(subject),
  };
}

function problemsOf({ build }: Shipment, findings: readonly Finding[]): Problem[] {
  const groups = new Map<string, Map<string, Finding>>();
  for (const finding of findings) {
    const key = JSON.stringify([finding.code, finding.kind, finding.file.madeBy.name]);
    groups.set(key, (groups.get(key) ?? new Map<string, Finding>()).set(finding.file.at, finding));
  }
  return [...groups.values()].map((group) => {
    const all = [...group.values()];
    const { code, file, says, hint, at, detail, isError, isOfPair } = all[0]!;
    const listed = all.slice(detail ? 0 : 1);
    const lines = listed
      .slice(0, MOST_LISTED)
      .map((each) => (detail ? `${each.file.shown}: ${each.detail}` : `also ${each.file.shown}`));
    if (listed.length > MOST_LISTED) lines.push(`and ${count(listed.length - MOST_LISTED, 'other file')}`);
    // The step that fails names the build.
    const maker = isOfPair || (file.madeBy === build && isError && !at) ? '' : `, which ${file.madeBy.name} made,`;
    return { code, message: `${file.shown}${maker} ${says}`, at, hint, detail: lines.join('\n') || undefined };
  });
}
