import { basename } from 'node:path';
import type { RunLog } from '../../pipeline/run-log.js';
import { markup, type Html } from './html.js';

const [WIDTH, HEIGHT, GAP_X, GAP_Y, TOP] = [200, 28, 56, 8, 26];
const COLUMNS = ['patch sets', 'sources', 'builds', 'artefacts'] as const;
const LONGEST = 26;

interface Node {
  readonly column: (typeof COLUMNS)[number];
  readonly name: string;
  readonly title: string;
  readonly failed: boolean;
  readonly from: readonly string[];
}

const keyOf = (column: Node['column'], name: string): string => `${column}/${name}`;

function nodesOf({ sources, builds, artefacts, steps }: RunLog): Node[] {
  const failed = (name: string, ...stages: string[]): boolean =>
    steps.some((step) => step.outcome === 'failed' && stages.includes(step.stage) && step.name.split(' ')[0] === name);
  return [
    ...sources.flatMap(({ patchSets }) =>
      patchSets.map((name): Node => ({
        column: 'patch sets',
        name,
        title: name,
        failed: failed(name, 'retrieve', 'update'),
        from: [],
      })),
    ),
    ...sources.map(({ name, url, patchSets }): Node => ({
      column: 'sources',
      name,
      title: `${name}: ${url}`,
      failed: failed(name, 'retrieve', 'update', 'prepare', 'patch'),
      from: patchSets.map((set) => keyOf('patch sets', set)),
    })),
    ...builds.map(({ name, ...needs }): Node => ({
      column: 'builds',
      name,
      title: name,
      failed: failed(name, 'build', 'release', 'sign', 'remote'),
      from: [
        ...needs.sources.map((source) => keyOf('sources', source)),
        ...needs.builds.map((build) => keyOf('builds', build)),
      ],
    })),
    ...artefacts.map(({ path, build }): Node => ({
      column: 'artefacts',
      name: path,
      title: path,
      failed: false,
      from: [keyOf('builds', build)],
    })),
  ];
}

/** Draws the run as a graph in columns, with a line from each input to what is made from it. */
export function graphOf(log: RunLog): Html {
  const nodes = nodesOf(log);
  const columns = COLUMNS.filter((column) => nodes.some((node) => node.column === column));
  const places = new Map<string, { x: number; y: number }>();
  const nextRow = new Map<string, number>();
  for (const { column, name } of nodes) {
    const row = nextRow.get(column) ?? 0;
    nextRow.set(column, row + 1);
    places.set(keyOf(column, name), {
      x: 1 + columns.indexOf(column) * (WIDTH + GAP_X),
      y: TOP + row * (HEIGHT + GAP_Y),
    });
  }
  const edges = nodes.flatMap(({ column, name, from }) => {
    const end = places.get(keyOf(column, name))!;
    return from
      .flatMap((key) => places.get(key) ?? [])
      .map((start) => {
        const [x, y1, y2] = [start.x + WIDTH, start.y + HEIGHT / 2, end.y + HEIGHT / 2];
        // A release that another build needs loops back into the same column.
        if (start.x === end.x)
          return markup`<path stroke-dasharray="4 3" d="M${x} ${y1}C${x + 30} ${y1} ${x + 30} ${y2} ${x} ${y2}"/>`;
        return markup`<path d="M${x} ${y1}C${x + GAP_X / 2} ${y1} ${end.x - GAP_X / 2} ${y2} ${end.x} ${y2}"/>`;
      });
  });
  const boxes = nodes.map(({ column, name, title, failed }) => {
    const { x, y } = places.get(keyOf(column, name))!;
    const label = [...basename(name)];
    const text = (label.length > LONGEST ? [...label.slice(0, LONGEST - 13), '…', ...label.slice(-12)] : label).join(
      '',
    );
    return markup`<g class="${failed ? 'failed' : ''}"><title>${title}</title><rect x="${x}" y="${y}" width="${WIDTH}" height="${HEIGHT}" rx="5"/><text x="${x + 9}" y="${y + 19}">${text}</text></g>`;
  });
  const headings = columns.map(
    (column, index) => markup`<text class="heading" x="${1 + index * (WIDTH + GAP_X)}" y="14">${column}</text>`,
  );
  const [width, height] = [
    Math.max(1, columns.length) * (WIDTH + GAP_X) - 24,
    TOP + Math.max(0, ...nextRow.values()) * (HEIGHT + GAP_Y),
  ];
  return markup`<svg role="img" aria-label="What goes into each artefact" width="${width}" viewBox="0 0 ${width} ${height}">${headings}${edges}${boxes}</svg>`;
}
