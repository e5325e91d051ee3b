//! What the daemon asks of an output.

use futures_util::future::LocalBoxFuture;

use crate::bus_task::Site;
use crate::config::Config;
use crate::store::HealthProbe;
use crate::util::text::Problems;

/// The start and each reload are the same three steps: `check`, `prepare` and `apply`.
pub trait Output {
    /// Reads what the config points to. A problem refuses the config, so nothing that runs may change yet.
    fn check(&mut self, _config: &Config) -> Result<(), Problems> {
        Ok(())
    }

    /// Does what must be done before the buses take the config.
    fn prepare<'a>(&'a mut self, _config: &'a Config) -> LocalBoxFuture<'a, ()> {
        Box::pin(async {})
    }

    /// Starts, changes or switches off, as the site's config says. An error ends the daemon, so a fault that the
    /// other outputs can live with belongs in the `health`.
    fn apply<'a>(&'a mut self, site: &'a Site) -> LocalBoxFuture<'a, anyhow::Result<()>>;

    fn health(&self) -> HealthProbe;

    /// Finishes what must not be lost as the process ends.
    fn stop(&mut self) -> LocalBoxFuture<'_, ()> {
        Box::pin(async {})
    }
}
