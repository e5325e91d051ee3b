// The types that a dashboard's JSON must satisfy. test_dashboards.py has tsc check each one.
import type * as schema from "@grafana/schema";
import type * as barchart from "@grafana/schema/dist/types/raw/composable/barchart/panelcfg/x/BarChartPanelCfg_types.gen.d.ts";
import type * as bargauge from "@grafana/schema/dist/types/raw/composable/bargauge/panelcfg/x/BarGaugePanelCfg_types.gen.d.ts";
import type * as stat from "@grafana/schema/dist/types/raw/composable/stat/panelcfg/x/StatPanelCfg_types.gen.d.ts";
import type * as statetimeline from "@grafana/schema/dist/types/raw/composable/statetimeline/panelcfg/x/StateTimelinePanelCfg_types.gen.d.ts";
import type * as timeseries from "@grafana/schema/dist/types/raw/composable/timeseries/panelcfg/x/TimeSeriesPanelCfg_types.gen.d.ts";

// JSON holds an enum's value, which TypeScript does not accept for the enum itself.
type Plain<T> = T extends string ? `${T}` : T extends object ? { [K in keyof T]: Plain<T[K]> } : T;

interface PrometheusQuery extends schema.DataQuery {
  expr: string;
  legendFormat: string;
  range: boolean;
  instant?: boolean;
  format?: "table";
  interval?: string;
}

// Grafana fills in the options that a panel leaves out.
interface Panel<Type, Options> extends Omit<schema.Panel, "type" | "options" | "targets"> {
  type: Type;
  options: Partial<Options>;
  targets: PrometheusQuery[];
}

type KnownPanel =
  | Panel<"barchart", barchart.Options>
  | Panel<"bargauge", bargauge.Options>
  | Panel<"stat", stat.Options>
  | Panel<"state-timeline", statetimeline.Options>
  | Panel<"timeseries", timeseries.Options>;

interface Row extends Omit<schema.RowPanel, "panels"> {
  panels: KnownPanel[];
}

export type Dashboard = Plain<Omit<schema.Dashboard, "panels"> & { panels: (KnownPanel | Row)[] }>;
