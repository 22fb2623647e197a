// The records credit a needed build, and the fixes of its patches, whatever a later build puts in the place of its files.
import { pathMatcher } from '../system/glob.js';
import { bytesOf, objectsIn, readElf, type Bytes } from './elf.js';
import type { Finding } from './shipment.js';
import type { Subject } from './subject.js';

/** The same before and after `strip`. Empty for what is not compiled. */
const codeIn = (bytes: Bytes): string =>
  [readElf(bytes) ?? [...objectsIn(bytes)]]
    .flat()
    .map((elf) => elf.identity())
    .join('');

export function* checkReplaced({ shipment, replaced }: Subject): Generator<Finding> {
  const isMeant = pathMatcher(shipment.build.replaces);
  for (const file of replaced.size > 0 ? shipment.files : []) {
    const before = file.place.installedAt ? replaced.get(file.path) : undefined;
    if (!before || isMeant(file.path)) continue;
    const code = codeIn(bytesOf(before.hostPath, before.size));
    if (code !== '' && code === codeIn(shipment.fileAt(file.at)?.bytes ?? file.bytes)) continue;
    const [{ build }, { madeBy }] = [shipment, before];
    yield {
      ...{ code: 'file-replaced', kind: madeBy.name, file, isError: false },
      says: `has replaced the file of ${madeBy.name}`,
      hint: `the records still list the sources and fixes of ${madeBy.name}: have ${build.family} use that file and not install its own, or make the change in ${madeBy.family}; if it is meant, add <replaces>${file.path}</replaces> to ${build.family}`,
    };
  }
}
