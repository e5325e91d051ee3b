"""The Health dashboard."""

from parts import (
    Json,
    adjust,
    at_end,
    dashboard,
    graph,
    over_time,
    present,
    site_and_meter,
    stat,
    states,
    timeline,
)

SITES = '{site=~"$site"}'
METERS = '{site=~"$site",meter=~"$meter"}'
METER, BUS = "{{site}} {{meter}}", "{{site}} {{bus}}"
UP_DOWN = states(("Down", "red"), ("Up", "green"))


def per_second(counter: str, selector: str) -> str:
    return f"rate({counter}{selector}[$__rate_interval])"


def answer_time(share: float, legend: str) -> Json:
    buckets = per_second("meter_bus_response_seconds_bucket", SITES)
    return over_time(f"histogram_quantile({share},{buckets})", f"{BUS} {legend}")


def build() -> Json:
    errors = per_second("meter_request_errors_total", METERS)
    requests = per_second("meter_requests_total", METERS)
    last_read = f"meter_last_success_timestamp_seconds{METERS}"
    version = "{{site}} {{instance}}"
    panels = [
        adjust(
            present(
                stat(
                    "Meters",
                    "none",
                    at_end(f"sum(meter_up{METERS})", "Up"),
                    at_end(f"sum(1-meter_up{METERS})", "Down"),
                )
            ),
            width=8,
        ),
        adjust(
            present(stat("Ports", "none", at_end(f"meter_bus_up{SITES}", BUS))),
            about="Whether the serial port is open or the gateway connected.",
            mappings=UP_DOWN,
            width=8,
        ),
        adjust(
            present(
                stat(
                    "Last config reload",
                    "none",
                    at_end(f"gavazzi_exporter_config_last_reload_successful{SITES}", version),
                )
            ),
            mappings=states(("Failed", "red"), ("Good", "green")),
            width=8,
        ),
        timeline(
            "Meters answering",
            UP_DOWN,
            over_time(f"min by(site,meter)(min_over_time(meter_up{METERS}[$__rate_interval]))", METER),
        ),
        adjust(
            # timestamp() is the scrape's time on the site's own clock; time() is the server's.
            graph(
                "Age of data",
                "s",
                over_time(f"min by(site,meter)(timestamp({last_read})-{last_read})", METER),
            ),
            about="Time since the meter's newest reading, at each scrape.",
            min=0,
        ),
        adjust(
            graph(
                "Failed requests",
                "percentunit",
                over_time(f"sum by(site,meter)({errors})/sum by(site,meter)({requests}>0)", METER),
            ),
            min=0,
        ),
        adjust(
            graph("Errors by reason", "cpm", over_time(f"60*sum by(reason)({errors})", "{{reason}}")),
            about="timeout: no answer. crc, truncated: noise or bad termination. unexpected: two "
            "meters on one address, or a second master. exception: refused. io: the port failed.",
            min=0,
        ),
        adjust(
            graph("Answer times", "s", answer_time(0.5, "median"), answer_time(0.99, "99th percentile")),
            min=0,
        ),
        adjust(
            graph(
                "Bus load", "percentunit", over_time(per_second("meter_bus_busy_seconds_total", SITES), BUS)
            ),
            about="The share of time that the line is in use.",
            min=0,
        ),
        adjust(
            graph("Slowdown", "suffix:x", over_time(f"meter_bus_slowdown_ratio{SITES}", BUS)),
            about="1 while the configured intervals are kept; 2 when polling takes twice as long.",
            min=0,
        ),
    ]
    return dashboard("Health", "now-6h", "30s", site_and_meter(many=True), panels)
