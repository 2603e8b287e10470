import { colour, drawChart, short } from "./charts.js";
import * as priceForm from "./form.js";
import { byId, connect, post, reveal } from "./service.js";

const form = byId("fit-form");
const output = byId("fit-output");
const body = () => form.elements.request.value;
let fitted;

async function* lines(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const whole = (rest + chunk.value).split("\n");
    rest = whole.pop();
    yield* whole.map((line) => JSON.parse(line));
  }
}

function showFit({ model, rmse, quotes, warnings }) {
  const { sigma: { kind, variance, parameters, ...numbers }, ...process } = model;
  const values = [process, numbers, parameters ?? {}].flatMap(Object.entries);
  byId("rmse").textContent = short(100 * rmse, 3);
  byId("fit-details").textContent = [variance ?? kind, ...values.map(([name, value]) => `${name} ${short(value, 4)}`)].join(" · ");
  reveal(output, byId("fit-warnings"), warnings);
  const maturities = [...new Set(quotes.map(({ maturity }) => maturity))].sort((a, b) => a - b);
  const series = maturities.flatMap((maturity, i) => {
    const points = (key) => quotes.filter((q) => q.maturity === maturity && q[key] != null).map((q) => [q.strike, 100 * q[key]]);
    const [label, stroke] = [`${short(maturity, 3)} y`, colour(i)];
    return [
      { label, stroke, points: points("model_volatility") },
      { label: `${label} quotes`, stroke, class: "unlisted", paths: () => null, dots: { show: true, size: 7, fill: stroke }, points: points("market_volatility") },
    ];
  });
  drawChart(byId("fit"), series, { x: "strike", y: "volatility, %" });
}

async function work(signal, status) {
  const request = body();
  for await (const { progress, result, error } of lines(await post("v1/calibrate", request, signal, "application/x-ndjson"))) {
    if (error) throw error;
    if (progress) status.textContent = `Working… ${Math.round((100 * progress.done) / progress.total)}%`;
    if (result) {
      fitted = { market: JSON.parse(request.trim()).market, model: result.model };
      return showFit(result);
    }
  }
  throw { detail: "The connection closed before the fit was done." };
}

export function showExample({ quotes, ...rest }) {
  const rows = quotes.map((quote) => `  ${JSON.stringify(quote)}`).join(",\n");
  form.elements.request.value = `${JSON.stringify(rest).slice(0, -1).replaceAll('},"', '},\n "')},\n "quotes":[\n${rows}\n]}`;
}

connect(form, output, { path: "v1/calibrate", body, work });
byId("use-model").addEventListener("click", () => {
  byId("preset").value = "Fitted";
  priceForm.fill(fitted);
  priceForm.form.requestSubmit();
  priceForm.form.querySelector("button").focus();
});
