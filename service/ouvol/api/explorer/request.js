// The form that takes a calibration request as JSON.
import { output, showFit } from "./fit.js";
import { byId, connect, follow } from "./service.js";

const form = byId("fit-form");
const request = () => ({ path: "v1/calibrate", body: form.elements.request.value });

async function work(signal, report) {
  const { path, body } = request();
  byId("chain-reading").hidden = true;
  const fit = await follow(path, body, signal, report);
  showFit(fit, { quotes: JSON.parse(body.trim()).quotes });
}

export function showExample({ quotes, ...rest }) {
  const rows = quotes.map((quote) => `  ${JSON.stringify(quote)}`).join(",\n");
  form.elements.request.value = `${JSON.stringify(rest).slice(0, -1).replaceAll('},"', '},\n "')},\n "quotes":[\n${rows}\n]}`;
}

connect(form, output, { request, work });
