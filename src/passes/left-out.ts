// An archive of a part of the prefix or release works only if what it leaves out reaches the customer in another way.
import { posix } from 'node:path';
import { interpretersOf, type Finding, type ShippedFile } from './shipment.js';
import type { Subject } from './subject.js';

export function* checkLeftOut({ shipment, loader }: Subject): Generator<Finding> {
  const isPacked = (name: string): boolean => shipment.named(posix.basename(name)).some(({ archive }) => archive);
  const leftOut = (file: ShippedFile, verb: string, other: ShippedFile): Finding => ({
    ...{ code: 'left-out', kind: `${file.archive} ${other.at}`, file, isError: false },
    says: `is in ${file.archive} and ${verb} ${other.shown}, which no archive of ${shipment.build.name} holds`,
    hint: 'pack a folder that holds both, or add an <archive> for the other',
  });
  for (const { file, name, found } of loader.loads)
    if (file.archive && found && !(isPacked(name) && isPacked(found.at))) yield leftOut(file, 'needs', found);
  for (const file of shipment.files) {
    const other = file.archive && file.kind === 'link' && shipment.fileAt(file.at);
    if (other && !isPacked(other.at)) yield leftOut(file, 'is a link to', other);
    const prefix = file.archive && file.place.installedAt;
    for (const path of prefix ? interpretersOf(file) : []) {
      if (!path.startsWith(`${prefix}/`) || !shipment.resolve(path).startsWith(`${prefix}/`)) continue;
      const interpreter = shipment.fileAt(path);
      if (interpreter && !isPacked(interpreter.at)) yield leftOut(file, 'is run by', interpreter);
      if (!interpreter)
        yield {
          ...{ code: 'left-out', kind: path, file, isError: false },
          says: `starts with #!${path}, which is not in the prefix`,
          hint: 'keep that interpreter in the prefix, or rewrite the line in the script',
        };
    }
  }
}
