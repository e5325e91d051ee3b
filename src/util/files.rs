//! Files that must be whole after a power cut.

use std::fs::{self, File, Permissions};
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;

/// Far beyond any file of ours. It bounds the memory that a damaged one can take.
const MOST_UNPACKED_BYTES: u64 = 256 << 20;

/// The mode of a file, and its user and group. They are set where we have the right, and the file system has them.
#[derive(Clone, Copy)]
pub struct Rights {
    pub mode: u32,
    pub user: Option<u32>,
    pub group: Option<u32>,
}

impl Rights {
    /// For the owner of the folder that `path` is in, so that the daemon can go on with what root has written.
    pub fn beside(path: &Path, mode: u32) -> Self {
        let folder = folder_of(path).metadata().ok();
        Self { mode, user: folder.as_ref().map(MetadataExt::uid), group: folder.as_ref().map(MetadataExt::gid) }
    }

    pub fn give_to(self, file: &File) {
        let _ = file.set_permissions(Permissions::from_mode(self.mode));
        let _ = fchown(file, self.user, self.group);
    }
}

pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// What a link points to, or else the path itself. A file is replaced there, so that the link goes on naming it.
pub fn target_of(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

pub fn with_ending(path: &Path, ending: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(ending);
    name.into()
}

/// Such as `history.sqlite.damaged-20261130T021500Z`, and not in use.
pub fn dated_name(path: &Path, ending: &str) -> PathBuf {
    let mut time = jiff::Timestamp::now();
    loop {
        let name = with_ending(path, &format!("{ending}{}", time.strftime("%Y%m%dT%H%M%SZ")));
        if name.symlink_metadata().is_err() {
            return name;
        }
        time += jiff::SignedDuration::from_secs(1);
    }
}

/// Makes an empty file in the place of whatever an earlier try has left.
pub fn create_afresh(path: &Path, rights: Rights) -> io::Result<File> {
    let _ = fs::remove_file(path);
    let file = File::create_new(path)?;
    rights.give_to(&file);
    Ok(file)
}

/// Afterwards the file is either as it was, or has all of these bytes.
pub fn replace(path: &Path, bytes: &[u8], rights: Rights) -> io::Result<()> {
    let part = with_ending(path, ".part");
    let write = || {
        create_afresh(&part, rights)?.write_all(bytes)?;
        put_in_place(&part, path)
    };
    write().inspect_err(|_| drop(fs::remove_file(&part)))
}

/// Renames a file once it is on the disk.
pub fn put_in_place(new: &Path, path: &Path) -> io::Result<()> {
    File::open(new)?.sync_all()?;
    fs::rename(new, path)?;
    // Some network file systems cannot sync a folder.
    let _ = File::open(folder_of(path)).and_then(|folder| folder.sync_all());
    Ok(())
}

/// It holds a checksum, so `gunzip` notices damage.
pub fn gzip(bytes: &[u8]) -> io::Result<Vec<u8>> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes)?;
    encoder.finish()
}

pub fn gunzip(packed: &[u8]) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    let length = GzDecoder::new(packed).take(MOST_UNPACKED_BYTES).read_to_end(&mut bytes).ok()?;
    ((1..MOST_UNPACKED_BYTES).contains(&(length as u64))).then_some(bytes)
}
