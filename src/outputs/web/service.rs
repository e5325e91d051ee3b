//! Starts the web server. It needs no reload, because it serves whatever the store holds.

use std::sync::Arc;

use anyhow::Context;
use futures_util::future::LocalBoxFuture;

use super::api::Usage;
use super::routes::router;
use super::server::Server;
use crate::bus_task::Site;
use crate::outputs::history::HistoryHandle;
use crate::outputs::life_cycle::Output;
use crate::store::{HealthProbe, Store};

pub struct Web {
    store: Store,
    history: HistoryHandle,
    usage: Usage,
    /// Until it is started.
    server: Option<Server>,
}

impl Web {
    pub fn new(store: &Store, server: Option<Server>, history: HistoryHandle) -> Self {
        Self { store: store.clone(), history, usage: Usage::default(), server }
    }
}

impl Output for Web {
    fn apply<'a>(&'a mut self, _site: &'a Site) -> LocalBoxFuture<'a, anyhow::Result<()>> {
        Box::pin(async move {
            let Some(server) = self.server.take() else { return Ok(()) };
            let router = router(self.store.clone(), self.history.clone(), self.usage.clone());
            server.spawn(router).context("cannot start the web server")
        })
    }

    fn health(&self) -> HealthProbe {
        let usage = self.usage.clone();
        Arc::new(move || usage.health())
    }
}
