//! Reads the whole file, and the profiles that it names.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use toml::de::DeTable;

use super::allocations::Allocations;
use super::bus::read_bus;
use super::checked::{BusConfig, MeterConfig, Polling};
use super::fields::{self, Fields, Mistakes};
use super::history::HistoryPlace;
use super::meter::read_intervals;
use super::modbus_server::{ModbusServerConfig, read_modbus_server};
use super::mqtt::{MqttConfig, read_mqtt};
use super::sums::{Sum, read_sums};
use crate::profile::Catalog;
use crate::util::text::{Problem, Problems, Source};

pub const DEFAULT_PATH: &str = "/etc/gavazzi-exporter/config.toml";
pub const DEFAULT_SOCKET: &str = "/run/gavazzi-exporter/control.sock";
const MAX_BUSES: usize = 256;
const MAX_PROFILES: usize = 100;

#[derive(Debug)]
pub struct Config {
    pub path: PathBuf,
    pub stale_after: Duration,
    pub control_socket: Option<PathBuf>,
    pub history: HistoryPlace,
    pub backup_folder: Option<PathBuf>,
    pub sums: Vec<Sum>,
    pub catalog: Catalog,
    pub buses: Vec<Arc<BusConfig>>,
    pub mqtt: Option<MqttConfig>,
    pub modbus_server: Option<ModbusServerConfig>,
    pub warnings: Vec<Problem>,
}

impl Config {
    pub fn load(path: &Path) -> Result<Self, Problems> {
        Self::parse(&Source::read(path)?)
    }

    /// Reports every mistake at once, in the order of the file.
    pub fn parse(source: &Source) -> Result<Self, Problems> {
        let report = Mistakes::new(source);
        let table = parse_toml(source)?;
        let mut top = Fields::new(&report, table.get_ref(), 0..0, "the top level");
        let folder = source.path.parent().unwrap_or(Path::new(""));

        let stale_after = top.get("stale_after", fields::duration).unwrap_or(Duration::from_secs(30));
        let control_socket = match top.get("control_socket", fields::text).as_deref() {
            Some("off") => None,
            path => Some(folder.join(path.unwrap_or(DEFAULT_SOCKET))),
        };
        let history = HistoryPlace::read(&mut top, folder);
        let backup_folder = read_backup(&mut top, folder);
        let mut catalog = Catalog::built_in();
        for path in
            top.get("profiles_dir", |value| profile_files(&folder.join(fields::text(value)?))).unwrap_or_default()
        {
            match Source::read(&path).map_err(Problems::from).and_then(|source| catalog.add(&source)) {
                Ok(note) => report.warnings.borrow_mut().extend(note),
                Err(problems) => report.problems.borrow_mut().extend(problems.0),
            }
        }
        let mut polling = read_intervals(&mut top, Polling::default());
        // The example config spells out the defaults, so only an interval that differs counts as the user's choice.
        polling.by_hand = std::array::from_fn(|group| polling.intervals[group] != Polling::default().intervals[group]);

        let mut used = Allocations::new(&catalog);
        used.modbus_server = read_modbus_server(&mut top);
        let buses = top.tables("bus", "[[bus]]", MAX_BUSES);
        let buses: Vec<_> =
            buses.into_iter().filter_map(|bus| read_bus(bus, polling, &mut used)).map(Arc::new).collect();
        let mqtt = read_mqtt(&mut top, folder);
        let meters = Vec::from_iter(buses.iter().flat_map(|bus| &bus.meters).map(|meter| &**meter));
        let sums = read_sums(&mut top, &meters);
        let modbus_server = used.modbus_server;
        top.finish();

        let Mistakes { problems, warnings, .. } = report;
        let (mut problems, warnings) = (problems.into_inner(), warnings.into_inner());
        if !problems.is_empty() {
            problems.sort_by(|a, b| (&a.file, a.line).cmp(&(&b.file, b.line)));
            return Err(Problems(problems));
        }
        Ok(Self {
            path: source.path.clone(),
            stale_after,
            control_socket,
            history,
            backup_folder,
            sums,
            catalog,
            buses,
            mqtt,
            modbus_server,
            warnings,
        })
    }

    pub fn meter(&self, name: &str) -> anyhow::Result<(&Arc<BusConfig>, &Arc<MeterConfig>)> {
        let meters = || self.buses.iter().flat_map(|bus| bus.meters.iter().map(move |meter| (bus, meter)));
        meters().find(|(_, meter)| meter.name == name).ok_or_else(|| {
            let names: Vec<_> = meters().map(|(_, meter)| &*meter.name).collect();
            anyhow::anyhow!(
                "{} has no meter {name:?}: {}",
                self.path.display(),
                crate::util::text::suggest(name, &names)
            )
        })
    }
}

fn read_backup(top: &mut Fields, beside: &Path) -> Option<PathBuf> {
    let mut fields = top.table("backup", r#"{ folder = "/media/usb/meters" }"#)?;
    let folder = fields.require("folder", r#""/media/usb/meters""#, |value| Ok(beside.join(fields::text(value)?)));
    fields.finish();
    folder
}

pub(super) fn parse_toml(source: &Source) -> Result<toml::Spanned<DeTable<'_>>, Problems> {
    let (table, errors) = DeTable::parse_recoverable(&source.text);
    let mut problems: Vec<_> = errors.iter().take(1000).map(|error| source.toml_problem(error)).collect();
    problems.sort_by_key(|problem| problem.line);
    problems.dedup_by_key(|problem| problem.line);
    if problems.is_empty() { Ok(table) } else { Err(Problems(problems)) }
}

pub(super) fn profile_files(folder: &Path) -> Result<Vec<PathBuf>, String> {
    let entries = folder.read_dir().map_err(|error| format!("cannot read the folder {}: {error}", folder.display()))?;
    let is_profile = |path: &PathBuf| {
        path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
            && !path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
    };
    let mut paths: Vec<_> = entries.flatten().map(|entry| entry.path()).filter(is_profile).collect();
    paths.sort();
    if paths.len() > MAX_PROFILES { Err(format!("the limit is {MAX_PROFILES} profiles")) } else { Ok(paths) }
}
