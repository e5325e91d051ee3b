//! What can be wrong with the file. Each message follows the file's name.

use rusqlite::ErrorCode;

#[derive(Debug, thiserror::Error)]
pub enum FileError {
    #[error("it holds no history yet")]
    Missing,
    #[error("its folder does not exist")]
    NoFolder,
    #[error("it is damaged ({0})")]
    Damaged(String),
    #[error(
        "it was written by a newer gavazzi-exporter (format {0}), and is left untouched: upgrade again, or set \
         `history` to another file"
    )]
    Newer(i64),
    #[error("it is another program's database, and is left untouched: set `history` to another file")]
    Foreign,
    #[error("{0}")]
    Io(#[from] std::io::Error),
    #[error("{0}")]
    Sqlite(rusqlite::Error),
}

impl From<rusqlite::Error> for FileError {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => Self::Damaged(error.to_string()),
            _ => Self::Sqlite(error),
        }
    }
}
