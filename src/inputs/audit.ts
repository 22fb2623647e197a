import type { Source } from '../config/model.js';
import { digestOf } from '../system/hash.js';
import type { Input, InputKind } from './v1.js';

/** The settings of a source that only the records show. Each is an input only where it is used. */
export function auditInputs({ name, licenseFiles, cpes, purl, patchSets }: Source): Input[] {
  const listed = (kind: InputKind, items: readonly unknown[]): Input[] =>
    items.length > 0 ? [{ kind, name, value: digestOf(items) }] : [];
  return [
    ...listed(
      'licenseFiles',
      licenseFiles.map(({ text }) => text),
    ),
    ...listed('identifiers', [...cpes, ...(purl ? [purl] : [])]),
    ...listed(
      'fixes',
      patchSets.flatMap((set) => set.fixes.map(({ id, file }) => [set.name, id, file])),
    ),
  ];
}
