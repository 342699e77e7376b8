//! The relay that a Rust programmer would write, run as `putnext-bench --relay FROM TO KIB [PEM]`.

use tokio::io::{BufReader, copy_bidirectional_with_sizes};
use tokio::net::{TcpListener, TcpStream};

pub(crate) fn serve(args: &[String]) -> ! {
    let [from, to, kib, pem @ ..] = args else {
        panic!("--relay takes FROM TO KIB [PEM]");
    };
    let size = kib.parse::<usize>().unwrap() * 1024;
    let acceptor = pem.first().map(|pem| super::secure::acceptor(pem));
    crate::runtime().block_on(async {
        let listener = TcpListener::bind(from).await.unwrap();
        loop {
            let (mut client, _) = listener.accept().await.unwrap();
            let mut server = TcpStream::connect(to).await.unwrap();
            client.set_nodelay(true).unwrap();
            server.set_nodelay(true).unwrap();
            match acceptor.clone() {
                Some(acceptor) => tokio::spawn(async move {
                    // Without this, rustls would make a system call for each 4 KiB.
                    let mut client = acceptor
                        .accept(BufReader::with_capacity(size, client))
                        .await?;
                    copy_bidirectional_with_sizes(&mut client, &mut server, size, size).await
                }),
                None => tokio::spawn(async move {
                    copy_bidirectional_with_sizes(&mut client, &mut server, size, size).await
                }),
            };
        }
    })
}
