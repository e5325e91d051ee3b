// Puts a question to Grafana's own library: a JSON request on standard input, the answer on standard output.
import "global-jsdom/register"; // @grafana/data needs a window while it loads.
import { readFileSync } from "node:fs";
import * as grafana from "@grafana/data";

type Request =
  | { ask: "units" }
  | { ask: "range"; timeFrom: string }
  | { ask: "transform"; fields: grafana.FieldDTO[]; steps: grafana.DataTransformerConfig[] };

function transform(fields: grafana.FieldDTO[], steps: grafana.DataTransformerConfig[]): Promise<unknown> {
  const transformers: grafana.DataTransformerInfo[] = Object.values(grafana.standardTransformers);
  const byId = new Map(transformers.map((each) => [each.id, each]));
  grafana.standardTransformersRegistry.setInit(() =>
    [...byId].map(([id, transformation]) => ({
      id,
      name: id,
      transformation,
      editor: () => null,
      imageDark: "",
      imageLight: "",
    })),
  );
  return new Promise((resolve, reject) =>
    grafana.transformDataFrame(steps, [grafana.createDataFrame({ fields })]).subscribe({
      next: ([frame]) => resolve(frame.fields.map((field) => [field.name, field.values])),
      error: reject,
    }),
  );
}

async function answer(request: Request): Promise<unknown> {
  switch (request.ask) {
    case "units":
      return grafana.getValueFormats().flatMap((group) => group.submenu.map((unit) => unit.value));
    case "range": {
      const range = grafana.rangeUtil.describeTextRange(request.timeFrom);
      return range.invalid ? null : grafana.dateMath.parse(range.from)?.valueOf();
    }
    case "transform":
      return transform(request.fields, request.steps);
  }
}

void answer(JSON.parse(readFileSync(0, "utf8"))).then((result) => console.log(JSON.stringify(result)));
