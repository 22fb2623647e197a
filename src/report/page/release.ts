// What the records say of a release: its weakest link, its packages and its tests.
import type { Manifest, ManifestTest } from '../../records/manifest.js';
import { linksOf } from '../../records/weakest-link.js';
import { markup, type Html } from './html.js';

type Link = ReturnType<typeof linksOf>[number];

/** What is true of a build at best, and what is said of those of which it is not. */
const QUALITIES: readonly (readonly [holds: (link: Link) => boolean, best: string, fault: string])[] = [
  [({ sandbox }) => !!sandbox?.used, 'Every script ran in the sandbox', 'Not sandboxed'],
  [({ sandbox }) => !!sandbox && !sandbox.network, 'No script could reach the network', 'Could reach the network'],
  [({ sandbox }) => !!sandbox?.image, 'The tools are pinned', "Built with the host's tools, which are not pinned"],
  [({ sandbox }) => !sandbox?.caches, 'No folder was shared with other runs', 'Shared a cache folder with other runs'],
  [({ trees }) => !trees, 'Every tree was fresh', 'Made by a single target, so perhaps with hand edits'],
  [({ untested }) => !untested, 'No test was left out', 'Has a test that was skipped or could not run'],
];

function weakestLink(manifest: Manifest): Html {
  const rows = QUALITIES.map(([holds, best, fault]) => {
    const weak = linksOf(manifest).flatMap((link) => (holds(link) ? [] : link.name));
    return weak.length === 0
      ? markup`<li><span class="good">&#10003;</span> ${best}</li>`
      : markup`<li class="weak"><span class="mark">!</span> ${fault}: <span class="dim">${weak.join(', ')}</span></li>`;
  });
  return markup`<h2>The weakest link of ${manifest.build}</h2><ul class="links">${rows}</ul>`;
}

function packageTable(manifests: readonly Manifest[]): Html | false {
  const rows = manifests.flatMap(({ packages = [] }) =>
    packages.map(({ path, name, version, architecture, depends = [], base, digest }) => {
      // An rpm names a library once for each of its symbol versions.
      const needs = base
        ? [`the base ${base.name}`]
        : [...new Set(depends.map((each) => each.replace(/(?<=\.so[\d.]*)\(.*/, '')))];
      return markup`<tr><td>${path}<br><span class="dim">${name} ${version}, ${architecture}</span></td>
<td>${needs.length > 0 && markup`<span class="dim">needs</span> ${needs.join(', ')}`}${digest && markup`<br><code class="dim">${digest}</code>`}</td></tr>`;
    }),
  );
  return rows.length > 0 && markup`<h2>Packages</h2><table class="contents packages">${rows}</table>`;
}

function systemOf({ installed, image, emulator, owners }: ManifestTest): string {
  const what = installed ? `installed ${installed.map(({ path }) => path).join(', ')}` : 'on the trees';
  return [what + (image ? ` on ${image.name}` : ''), emulator && `under ${emulator}`, owners && 'owners not tested']
    .filter(Boolean)
    .join('; ');
}

function testTable(manifests: readonly Manifest[]): Html | false {
  const rows = manifests.flatMap(({ build, tests = [] }) =>
    tests.map(
      (test) =>
        markup`<tr><td>${build} ${test.name}</td><td class="${test.result === 'passed' ? 'good' : 'mark'}">${test.result}</td><td class="dim">${test.result === 'passed' && systemOf(test)}</td></tr>`,
    ),
  );
  return rows.length > 0 && markup`<h2>Tests</h2><table class="contents tests">${rows}</table>`;
}

/** A release that is a part of another is covered by that one's weakest link. */
export function releaseSections(manifests: readonly Manifest[]): Html {
  const inner = new Set(manifests.flatMap(({ neededBuilds = [] }) => neededBuilds.map(({ name }) => name)));
  const tops = manifests.filter(({ build }) => !inner.has(build));
  return markup`${packageTable(manifests)}${testTable(manifests)}${tops.map(weakestLink)}`;
}
