import { readFileSync } from 'node:fs';
import Ajv from 'ajv';
import addFormats from 'ajv-formats';
import { expect } from 'vitest';
import { TOP } from './project.js';

const schema = (name) =>
  JSON.parse(readFileSync(`${TOP}/node_modules/@cyclonedx/cyclonedx-library/res/schema/${name}.SNAPSHOT.schema.json`));

/** Fails the test unless the SBOM passes the schema of CycloneDX 1.6. */
export function expectCycloneDx(sbom) {
  const ajv = addFormats(new Ajv({ strict: false, formats: { 'idn-email': true } }));
  ajv.addFormat('iri-reference', addFormats.get('uri-reference'));
  for (const name of ['spdx', 'jsf-0.82'])
    ajv.addSchema(schema(name), `http://cyclonedx.org/schema/${name}.SNAPSHOT.schema.json`);
  const validate = ajv.compile(schema('bom-1.6'));
  expect([validate(sbom), validate.errors]).toEqual([true, null]);
  expect(validate({ ...sbom, components: [{ name: 'no type' }] })).toBe(false);
}
