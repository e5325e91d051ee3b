//! The two promises: what was written against a release keeps working, and what a release stored keeps opening.
//!
//! A release wrote or accepted the files beside this one. They are never edited or made anew: a later release may
//! add to what they show, but all that they hold must still be there.

#[path = "../common/mod.rs"]
mod common;

mod commands;
mod every_key;
mod families;
mod history;
mod interfaces;
mod outputs;
mod pinned;
