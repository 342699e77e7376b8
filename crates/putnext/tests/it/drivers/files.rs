use std::io::ErrorKind;

use putnext::driver::File;
use putnext::stack::Registry;

use super::{open, pattern};
use crate::support::rest;

#[tokio::test]
async fn a_file_is_created_appended_to_and_read_back() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("data").display().to_string();
    std::fs::write(&path, vec![1; 500_000]).unwrap();
    let data = pattern(300_000);
    for (driver, part) in [("create", &data[..200_001]), ("append", &data[200_001..])] {
        let stream = open(&format!("{driver}:{path}")).await;
        stream.send(part).await.unwrap();
        assert!(stream.recv().await.unwrap().is_none());
        stream.close().await.unwrap();
    }
    assert!(rest(&open(&format!("file:{path}")).await).await.concat() == data);
}

#[tokio::test]
async fn checking_a_stack_truncates_nothing() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "kept").unwrap();
    let text = format!("create:{}", file.path().display());
    let traits = Registry::stock().check(&text).unwrap().traits();
    assert!(traits.no_source && traits.single_use);
    assert_eq!(std::fs::read(&file).unwrap(), b"kept");
}

#[tokio::test]
async fn what_cannot_be_opened_is_named() {
    let dir = tempfile::tempdir().unwrap();
    let error = File::open(dir.path().join("absent")).await.unwrap_err();
    assert_eq!(error.io_kind(), ErrorKind::NotFound);
    assert!(error.to_string().contains("absent"), "{error}");
    let error = File::open(dir.path()).await.unwrap_err();
    let expected = [ErrorKind::IsADirectory, ErrorKind::PermissionDenied];
    assert_eq!(error.io_kind(), expected[usize::from(cfg!(windows))]);
}

#[tokio::test]
async fn writing_a_file_that_was_opened_to_read_fails() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let stream = open(&format!("file:{}", file.path().display())).await;
    stream.send("x").await.unwrap();
    assert_eq!(stream.close().await.unwrap_err().undelivered(), 1);
}
