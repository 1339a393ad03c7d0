/** What the server wrote into the page. The page's Content-Security-Policy allows these SCSP addresses and no others. */
interface Site {
  cluster: string;
  scsp: string[];
  s3?: string;
}

const given = document.querySelector<HTMLMetaElement>('meta[name=skep-site]')?.content ?? '';

export const SITE: Site = JSON.parse(decodeURIComponent(given));
