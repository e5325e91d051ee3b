//! This host's serial ports, by their stable names.

use std::path::{Path, PathBuf};

use crate::bus::Device;
use crate::util::text::printable;

const BY_ID: &str = "/dev/serial/by-id";
const TERMINALS: &str = "/sys/class/tty";

fn entries(folder: &Path) -> Vec<PathBuf> {
    let mut paths = Vec::from_iter(folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path()));
    paths.sort();
    paths
}

fn link_to(port: &Path, links: &Path) -> Option<PathBuf> {
    let port = port.canonicalize().ok()?;
    entries(links).into_iter().find(|link| link.canonicalize().is_ok_and(|target| target == port))
}

/// ttyUSB numbers change with the order of plugging in. A link that the user chose is kept.
pub fn stable(device: &Device) -> Device {
    match device {
        Device::Serial(path) if !path.is_symlink() => {
            Device::Serial(link_to(path, BY_ID.as_ref()).unwrap_or_else(|| path.clone()))
        }
        other => other.clone(),
    }
}

fn ports(terminals: &Path, devices: &Path, links: &Path) -> Vec<String> {
    // The kernel lists UARTs that are not fitted, with type 0.
    let is_fitted = |terminal: &PathBuf| {
        terminal.join("device").exists()
            && !std::fs::read_to_string(terminal.join("type")).is_ok_and(|kind| kind.trim() == "0")
    };
    let paths = entries(terminals).into_iter().filter(is_fitted).filter_map(|t| Some(devices.join(t.file_name()?)));
    let line = |path: PathBuf| match link_to(&path, links) {
        Some(link) => format!("{}  (now {})", link.display(), path.display()),
        None => path.display().to_string(),
    };
    paths.filter(|path| path.exists()).map(line).collect()
}

pub fn listing() -> String {
    let ports = ports(TERMINALS.as_ref(), "/dev".as_ref(), BY_ID.as_ref());
    let list = match ports.is_empty() {
        true => "There is no serial port: plug the RS485 adapter in.".to_owned(),
        false => {
            "Serial ports:".to_owned() + &String::from_iter(ports.iter().map(|port| format!("\n  {}", printable(port))))
        }
    };
    list + "\n\nNext: gavazzi-exporter scan --device PORT (or tcp://HOST:502 for a gateway)"
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn fitted_ports_are_listed_by_their_lasting_names() {
        let root = tempfile::tempdir().unwrap();
        let path = |name: &str| root.path().join(name);
        for folder in ["tty/tty1", "tty/ttyS0/device", "tty/ttyAMA0/device", "tty/ttyUSB0/device", "dev/by-id"] {
            fs::create_dir_all(path(folder)).unwrap();
        }
        for file in ["tty/ttyS0/type", "dev/tty1", "dev/ttyS0", "dev/ttyAMA0", "dev/ttyUSB0"] {
            fs::write(path(file), "0\n").unwrap();
        }
        std::os::unix::fs::symlink("../ttyUSB0", path("dev/by-id/usb-FTDI")).unwrap();
        let listed = ports(&path("tty"), &path("dev"), &path("dev/by-id")).join("\n");
        assert_eq!(
            listed.replace(&root.path().display().to_string(), ""),
            "/dev/ttyAMA0\n/dev/by-id/usb-FTDI  (now /dev/ttyUSB0)"
        );
    }
}
