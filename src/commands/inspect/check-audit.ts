import type { Config, PatchSet } from '../../config/model.js';
import { parsePurl } from '../../config/purl.js';
import { BuildError, codeOf, problemsOf, type Position, type Problem } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { listOf } from '../../events/wording.js';
import { retrievedAs } from '../../inputs/pristine.js';
import { fixesOf } from '../../patching/fixes.js';
import { readPatchSet, unlistedIn, type PatchFile } from '../../patching/series.js';
import { hasAdvisories, purlInUrl } from '../../records/package-urls.js';
import { timestampOf } from '../../records/sbom.js';
import { fetchLocation, isLocal } from '../../sources/fetch.js';
import { viewWorkspace } from '../../workspace/open.js';
import { withTempFolders } from '../temp-folders.js';

export function unmatchedSources({ builds }: Config): Problem[] {
  return [...new Set(builds.flatMap(({ sources }) => sources))].flatMap(({ name, at, cpes, purl, definition }) => {
    const known = purl === undefined ? purlInUrl(definition.type, definition.url) : parsePurl(purl);
    if (cpes.length > 0 || (known && hasAdvisories(known))) return [];
    const why = known ? `no advisories are filed under pkg:${known.type}; add <cpe>` : 'add <cpe> or <purl>';
    return { code: 'unmatched-source', message: `no scanner could match ${name}: ${why}`, at };
  });
}

/** What the SBOM would lack of NTIA's minimum elements. */
export function sbomGaps({ builds, supplier, scope }: Config): Problem[] {
  const gap = (lack: string, cure: string, at?: Position): Problem => ({
    code: 'sbom-incomplete',
    message: `the SBOM lacks ${lack}: ${cure}`,
    at,
  });
  const gaps: Problem[] = [];
  if (!timestampOf(scope.env.SOURCE_DATE_EPOCH))
    gaps.push(gap('a timestamp', 'set SOURCE_DATE_EPOCH to a time in seconds, such as that of the last commit'));
  if (!supplier) gaps.push(gap('its author and the supplier of the release', 'add <supplier> to <builder>'));
  const unversioned = builds.filter(
    ({ scope: { all, variables } }) => (all ?? variables).get('version')?.isPrivate ?? true,
  );
  if (unversioned.length > 0)
    gaps.push(
      gap(
        `a version of ${listOf(
          unversioned.map(({ name }) => name),
          5,
        )}, and gives a digest`,
        'set the variable version',
      ),
    );
  for (const { name, at, supplier, version, purl, definition } of new Set(builds.flatMap(({ sources }) => sources))) {
    if (!supplier) gaps.push(gap(`the supplier of ${name}`, 'add <supplier>', at));
    const known = purl === undefined ? purlInUrl(definition.type, definition.url) : parsePurl(purl);
    if (!(version ?? known?.version) && !['git', 'svn', 'oci'].includes(definition.type))
      gaps.push(gap(`a version of ${name}, and gives a digest`, 'add <version>', at));
  }
  return gaps;
}

/** None for a set that cannot be read without the network. What is wrong with a set, the step that applies it tells. */
async function patchesOf(
  job: Job,
  config: Config,
  set: PatchSet,
): Promise<{ patches: PatchFile[]; unlisted: Problem[] } | undefined> {
  const quiet = { ...job, warn: () => {}, note: () => {} };
  try {
    return await withTempFolders(job, async (scratch) => {
      const read = async (folder: string): ReturnType<typeof patchesOf> => ({
        patches: await readPatchSet(quiet, set, folder, scratch),
        unlisted: await unlistedIn(quiet, set, folder, scratch),
      });
      if (isLocal(set)) {
        const options = { offline: true, workspace: config.root, scratch };
        const { folder } = await fetchLocation(set, options, { job: quiet, timeoutMs: 0, terminal: false });
        return read(folder);
      }
      const workspace = viewWorkspace(config);
      return retrievedAs(workspace, set) && read(workspace.pristine(set));
    });
  } catch (error) {
    // There may also be no room for a temporary folder.
    if (error instanceof BuildError || /^E[A-Z]+$/.test(codeOf(error) ?? '')) return undefined;
    throw error;
  }
}

/** The claims that name no patch, the patches that a series leaves out, and the flaws that patches mention and nothing claims. */
export async function checkFixes(
  job: Job,
  config: Config,
  isAudit: boolean,
): Promise<{ errors: Problem[]; warnings: Problem[]; advice: Problem[] }> {
  const [errors, warnings, advice]: [Problem[], Problem[], Problem[]] = [[], [], []];
  for (const set of config.patchSets) {
    const { patches, unlisted = [] } = (await patchesOf(job, config, set)) ?? {};
    warnings.push(...unlisted);
    if (!patches && (isAudit || set.fixes.length > 0)) {
      const message = `the patches of ${set.name} were not read; \`buildcreator patch ${set.source}\` fetches them, or says what is wrong`;
      advice.push({ code: 'patches-unread', message, at: set.at });
    }
    if (!patches) continue;
    try {
      // Another patch's claim does not count, since this one may undo that.
      for (const [index, fixed] of fixesOf(set, patches).entries()) {
        const { name, flaws } = patches[index]!;
        const ids = flaws?.mentioned.filter((id) => !fixed.includes(id)) ?? [];
        const message = `${name} mentions ${listOf(ids, Infinity)}, and is not claimed as a fix`;
        if (ids.length > 0) advice.push({ code: 'unclaimed-flaw', message, at: set.at });
      }
    } catch (error) {
      if (!(error instanceof BuildError)) throw error;
      errors.push(...problemsOf(error));
    }
  }
  return { errors, warnings, advice };
}
