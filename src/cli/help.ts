import { table, type Style } from '../report/output.js';
import { FLAGS, type Flag } from './flags.js';
import { GROUPS, type TargetInfo } from './targets.js';

const rowOf = ({ usage, summary }: Flag): string[] => [usage, summary];

export function generalHelp(style: Style): string {
  const rows = Object.entries(GROUPS).flatMap(([purpose, targets]) =>
    Object.entries(targets).map(([name, { names, summary }], index) => [
      index === 0 ? style.bold(purpose) : '',
      `${name} ${style.dim(names)}`,
      summary,
    ]),
  );
  return [
    `${style.bold('Usage:')} buildcreator [options] [target] [name...]\n\n`,
    table(rows),
    `\n${style.bold('Options')}  `,
    table(
      [
        ['-c, --config FILE', '-C DIR', '-D name=value', '-j, --jobs N'],
        ['-v, --verbose', '-d, --debug', '-q, --quiet', '-n, --dry-run'],
        ['-i, --ignore-errors', '-k, --keep-going', '--incremental', '--offline'],
        ['-h, --help', '--version', '--json', '--locked'],
      ],
      ' '.repeat(9),
    ).trimStart(),
    '`buildcreator help TARGET` explains its options and gives an example.\n',
  ].join('');
}

export function targetHelp(name: string, { names, summary, example, flags }: TargetInfo, style: Style): string {
  const all = [...flags.map((flag) => FLAGS[flag]), ...Object.values(FLAGS).filter(({ isCommon }) => isCommon)];
  return [
    `${style.bold('Usage:')} ${`buildcreator ${name} ${names}`.trim()}\n\n`,
    `${summary[0]!.toUpperCase()}${summary.slice(1)}.\n\n`,
    `${style.bold('Example:')}\n  buildcreator ${example}\n\n`,
    `${style.bold('Options:')}\n${table(all.map(rowOf), '  ')}`,
  ].join('');
}
