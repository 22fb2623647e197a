import type { Contents } from '../../pipeline/run-log.js';
import { pinText } from '../../sources/pin.js';
import { markup, type Html } from './html.js';

/** The sources and patches in a release, with the builds that bring each in. */
export function contentsTable({ build, sources }: Contents): Html {
  const rows = sources.map(({ name, version, pin, patchSets, builds }) => {
    const patches = patchSets.flatMap((set) =>
      set.files.map((file) => markup`<code>${set.name}/${file.name}</code><br>`),
    );
    return markup`<tr><td>${name} ${version}<br><code class="dim">${pinText(pin)}</code></td><td class="dim">in ${builds.join(', ')}</td><td>${patches}</td></tr>`;
  });
  return markup`<h2>What ${build} holds</h2><table class="contents">${rows}</table>`;
}
