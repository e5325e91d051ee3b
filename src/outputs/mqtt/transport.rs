//! Reaches the broker over TCP or TLS.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use rustls::pki_types::ServerName;
use rustls::{CertificateError, ClientConfig, RootCertStore};
use tokio::net::{TcpStream, lookup_host};
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use super::settings::Settings;
use crate::bus::Stream;
use crate::config::Broker;
use crate::util::tls::provider;

const STEP_WAIT: Duration = Duration::from_secs(10);

pub async fn open(settings: &Settings) -> anyhow::Result<Box<dyn Stream>> {
    let broker = &settings.config.broker;
    let tcp = connect(broker).await?;
    // Or an alarm would wait for the answer to the message before it.
    tcp.set_nodelay(true)?;
    if !broker.has_tls {
        return Ok(Box::new(tcp));
    }
    let name = ServerName::try_from(broker.host.clone()).context("no certificate can have the broker's name")?;
    let handshake = TlsConnector::from(tls_config(settings)?).connect(name, tcp);
    let stream = timeout(STEP_WAIT, handshake).await.unwrap_or_else(|elapsed| Err(elapsed.into()));
    Ok(Box::new(stream.map_err(|error| explain_tls(&error))?))
}

/// Each address gets its own time: a name often has an IPv6 address that leads nowhere.
async fn connect(broker: &Broker) -> anyhow::Result<TcpStream> {
    let addresses = lookup_host((broker.host.as_str(), broker.port)).await.context("cannot find the broker's name")?;
    let mut failure = io::Error::from(io::ErrorKind::AddrNotAvailable);
    for address in addresses {
        match timeout(STEP_WAIT, TcpStream::connect(address)).await.unwrap_or_else(|elapsed| Err(elapsed.into())) {
            Ok(stream) => return Ok(stream),
            Err(error) => failure = error,
        }
    }
    Err(anyhow!("cannot reach the broker: {failure}. Check that it runs, and its address and port"))
}

fn tls_config(settings: &Settings) -> anyhow::Result<Arc<ClientConfig>> {
    let mut roots = RootCertStore::empty();
    match &settings.authorities {
        Some(own) => roots.roots.clone_from(own),
        None => drop(roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs)),
    }
    ensure!(!roots.is_empty(), "this system trusts no authority: install ca-certificates, or set `ca_file`");
    let builder = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    Ok(Arc::new(builder.with_root_certificates(roots).with_no_client_auth()))
}

fn explain_tls(error: &io::Error) -> anyhow::Error {
    use CertificateError::*;
    let Some(rustls::Error::InvalidCertificate(cause)) = error.get_ref().and_then(|inner| inner.downcast_ref()) else {
        return anyhow!("TLS failed: {error}. A port without TLS, such as 1883, takes mqtt://");
    };
    let explanation = match cause {
        UnknownIssuer | BadSignature => "is from an unknown authority: give that authority's certificate in `ca_file`",
        NotValidForName | NotValidForNameContext { .. } => {
            "is for another name: `broker` must have one of its subject alternative names"
        }
        Expired | ExpiredContext { .. } | NotValidYet | NotValidYetContext { .. } => {
            "has expired or is not valid yet: check it, and this host's clock"
        }
        other => {
            let cure = "it must be of X.509 version 3, and not be an authority itself";
            return anyhow!("the broker's certificate is unusable ({other}): {cure}");
        }
    };
    anyhow!("the broker's certificate {explanation}")
}
