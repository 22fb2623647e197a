import { sha256 } from '../system/hash.js';
import { byName } from '../system/paths.js';
import { jsonText } from '../system/stored.js';
import { onDisk } from '../system/tree.js';
import { MANIFEST, PROVENANCE, SBOM, SPARE_MANIFEST, SUMS, type Manifest } from './manifest.js';
import { provenanceOf, type Machine } from './provenance.js';
import { sbomOf } from './sbom.js';
import { sumsText } from './sums.js';

/** The content of each record. `taken` names the records to leave out, because the script wrote such a file. */
export function recordsOf(manifest: Manifest, taken: readonly string[], machine: Machine): Map<string, Buffer> {
  const records = new Map<string, Buffer>();
  const add = (name: string, text: string): void => {
    if (!taken.includes(name)) records.set(name, Buffer.from(onDisk(text)));
  };
  add(taken.includes(MANIFEST) ? SPARE_MANIFEST : MANIFEST, jsonText(manifest));
  add(SBOM, jsonText(sbomOf(manifest)));
  add(
    PROVENANCE,
    jsonText(provenanceOf(manifest, records.has(MANIFEST) ? sha256(records.get(MANIFEST)!) : undefined, machine)),
  );
  const topFiles = manifest.files
    .filter(({ path, kind }) => !path.includes('/') && kind !== 'link')
    .map((file) => ({ name: file.path, sha256: file.sha256 }));
  const own = [...records].map(([name, content]) => ({ name, sha256: sha256(content) }));
  add(SUMS, sumsText([...topFiles, ...own].sort((a, b) => byName(a.name, b.name))));
  return records;
}
