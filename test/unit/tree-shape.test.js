import { expect, test } from 'vitest';
import { shapeOf } from '../../src/inputs/tree-state.ts';
import { sha256 } from '../rig/project.js';

const shape = (source, set) =>
  shapeOf({ excludes: [], licenseFiles: [], patchSets: [{ name: 'fix', excludes: [], fixes: [], ...set }], ...source });

test('a tree without excludes or keepEmpty has the shape that version 1 stored', () => {
  expect([shape(), shape({}, { keepEmpty: false })]).toEqual(Array(2).fill(sha256('[null,null,null,["fix"]]')));
});

test('each of those settings gives another shape', () => {
  const settings = [
    [],
    [{ excludes: ['a'] }],
    [{ excludes: ['b'] }],
    [{}, { excludes: ['a'] }],
    [{}, { keepEmpty: true }],
  ];
  expect(new Set(settings.map((each) => shape(...each))).size).toBe(settings.length);
});
