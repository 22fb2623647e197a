// A program that was linked to one copy of a library may ask for more than the shipped copy has.
import { listOf } from '../events/wording.js';
import type { Finding } from './shipment.js';
import type { Subject } from './subject.js';

export function* checkSymbolVersions({ loader }: Subject): Generator<Finding> {
  for (const { file, name, found } of loader.loads) {
    if (!found) continue;
    const { versionsDefined } = found.elf;
    const lacking = file.elf.versionsNeeded.filter(
      ({ library, version }) => library === name && !versionsDefined.includes(version),
    );
    if (lacking.length === 0) continue;
    const symbols = lacking.flatMap((need) => file.elf.symbolsOf(need));
    yield {
      ...{ code: 'symbol-version', kind: name, file },
      // Of a library with no versions at all, the loader only complains.
      isError: versionsDefined.length > 0 && !file.place.isForeign,
      says: `needs ${listOf(
        lacking.map(({ version }) => version),
        3,
      )}${symbols[0] ? ` (for ${listOf(symbols, 3)})` : ''}, which ${found.shown} lacks`,
      hint: `it was linked to another ${name}, such as the host's: point its build at ${found.shown}, or ship a newer one`,
    };
  }
}
