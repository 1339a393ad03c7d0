import { type DocumentType, readDocument, writeDocument } from '../../../shared/catalog/documents.ts';
import { PUBLIC_ACCESS, PUBLIC_ACCESS_FLAGS, type PublicAccessBlock } from '../../../shared/s3/public-access.ts';
import { answer } from '../../http/exchange.ts';
import type { XmlFields } from '../../http/xml-writer.ts';
import { type S3Code, s3Error } from '../errors.ts';
import { readXml } from '../payload.ts';
import { answerXml, type S3Request } from '../request.ts';
import type { XmlElement } from '../wire/xml-reader.ts';

/** A setting of a bucket that is read, replaced and removed whole, and kept as a document of its context. */
export interface Configuration<T> {
  document: DocumentType<T>;
  /** The root element of its XML, then any other name that it is accepted under. */
  roots: [string, ...string[]];
  missing: S3Code;
  parse(xml: XmlElement, request: S3Request): T | Promise<T>;
  render(value: T): XmlFields;
}

export type ConfigurationOperations = Record<'get' | 'put' | 'remove', (request: S3Request) => Promise<void>>;

export function configure<T>({ document, roots, missing, parse, render }: Configuration<T>): ConfigurationOperations {
  // The answer waits for every node, so that the caller's next request meets the new setting wherever it goes.
  const store = ({ services, scope }: S3Request, value: T | undefined): Promise<unknown> =>
    writeDocument(services, scope, document.name, value, { settle: true });
  return {
    async get(request) {
      const value = await readDocument(request.services, request.scope.context, document);
      if (value === undefined) throw s3Error(missing, `The bucket has no ${roots[0]}.`);
      answerXml(request, roots[0], render(value));
    },
    async put(request) {
      await store(request, await parse(await readXml(request, ...roots), request));
      answer(request, 200, {});
    },
    async remove(request) {
      await store(request, undefined);
      answer(request, 204, {});
    },
  };
}

export const publicAccessBlock = configure<PublicAccessBlock>({
  document: PUBLIC_ACCESS,
  roots: ['PublicAccessBlockConfiguration'],
  missing: 'NoSuchPublicAccessBlockConfiguration',
  parse(xml) {
    xml.only(...PUBLIC_ACCESS_FLAGS);
    const flags = PUBLIC_ACCESS_FLAGS.map((flag) => [flag, xml.child(flag)?.flag() ?? false]);
    return Object.fromEntries(flags) as PublicAccessBlock;
  },
  render: (block) => block,
});
