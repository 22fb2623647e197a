// What an rpm requires, provides, conflicts with and replaces. It provides no library, since its own are private.
import { SENSE, TAG, type Tag } from '../../archive/rpm-header.js';
import type { Relation } from '../../config/package/relations.js';
import { byName } from '../../system/paths.js';
import { fullVersionOf, loadsToDerive, relationsFor, siblingRelations, type Packing } from './packing.js';

type Row = readonly [name: string, flags: number, version: string];

const flagsOf = (operator = ''): number =>
  [...operator].reduce((flags, sign) => flags | SENSE[sign as '<' | '>' | '='], 0);

function rowsOf(relations: readonly Relation[]): Row[] {
  return relationsFor('rpm', relations).map(({ choices }) => {
    const { name, operator, version = '' } = choices[0]!;
    if (choices.length === 1) return [name, flagsOf(operator), version];
    return [
      `(${choices.map((each) => [each.name, each.operator, each.version].filter(Boolean).join(' ')).join(' or ')})`,
      0,
      '',
    ];
  });
}

/** As rpm's elfdeps writes them, which is how every library of a distribution is provided. */
function libraryRows(packing: Packing): Row[] {
  return loadsToDerive('rpm', packing).flatMap(({ name, file: { elf } }) => {
    const versions = elf.versionsNeeded.flatMap(({ library, version }) =>
      library === name && version !== 'GLIBC_PRIVATE' ? version : [],
    );
    const names = name.includes('/')
      ? [name]
      : ['', ...versions].map((version) =>
          elf.word === 8 ? `${name}(${version})(64bit)` : version ? `${name}(${version})` : name,
        );
    return names.map((each): Row => [each, 0, '']);
  });
}

function tagsOf(kind: 'provide' | 'require' | 'conflict' | 'obsolete', given: readonly Row[]): Tag[] {
  const rows = [...new Map(given.map((row) => [row.join(), row])).values()].sort(([a], [b]) => byName(a, b));
  return [
    [TAG[`${kind}Name`], 'texts', rows.map(([name]) => name)],
    [TAG[`${kind}Flags`], 'int32', rows.map(([, flags]) => flags)],
    [TAG[`${kind}Version`], 'texts', rows.map(([, , version]) => version)],
  ];
}

export function relationTags(packing: Packing, hasScripts: boolean): Tag[] {
  const { settled, needs } = packing;
  const provides: Row[] = [[settled.name, SENSE['='], fullVersionOf(settled)]];
  const [depends, conflicts, replaces] = [
    [...siblingRelations(needs), ...settled.depends],
    settled.conflicts,
    settled.replaces,
  ].map(rowsOf) as [Row[], Row[], Row[]];
  const features = {
    CompressedFileNames: '3.0.4-1',
    FileDigests: '4.6.0-1',
    PayloadFilesHavePrefix: '4.0-1',
    TildeInVersions: [provides, depends, conflicts, replaces].flat().join().includes('~') && '4.10.0-1',
    RichDependencies: depends.some(([name]) => name.startsWith('(')) && '4.12.0-1',
  };
  const requires: Row[] = [
    ...Object.entries(features).flatMap(([name, since]): Row[] =>
      since ? [[`rpmlib(${name})`, SENSE.rpmlib | flagsOf('<='), since]] : [],
    ),
    ...(hasScripts ? [['/bin/sh', SENSE.interpreter | SENSE.beforeInstall, ''] as const] : []),
    ...(settled.user ? ['/usr/sbin/groupadd', '/usr/sbin/useradd'] : []).map((name): Row => [
      name,
      SENSE.beforeInstall,
      '',
    ]),
    ...libraryRows(packing),
    ...depends,
  ];
  return [
    ...tagsOf('provide', provides),
    ...tagsOf('require', requires),
    ...tagsOf('conflict', conflicts),
    ...tagsOf('obsolete', replaces),
  ];
}
