//! Stands between a socket and tokio-modbus, which gives no way to close one connection and
//! whose decoder panics on some malformed frames. Only well-formed requests get through.

use std::io;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::net::TcpStream;
use tokio_modbus::ExceptionCode;

/// Transaction, protocol, length and unit.
const HEADER_BYTES: usize = 7;
const MAX_PDU_BYTES: usize = 253;
pub const MAX_FRAME_BYTES: usize = HEADER_BYTES + MAX_PDU_BYTES;
const EXCEPTION_BIT: u8 = 0x80;

/// Carries requests and their answers until either side closes.
pub async fn run(mut client: TcpStream, mut server: DuplexStream) -> io::Result<()> {
    loop {
        let request = read_frame(&mut client).await?;
        let answer = match check(&request[HEADER_BYTES..]) {
            Ok(()) => {
                server.write_all(&request).await?;
                read_frame(&mut server).await?
            }
            Err(exception) => refusal(&request, exception),
        };
        client.write_all(&answer).await?;
    }
}

/// A frame whose PDU has at least its function code.
async fn read_frame(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    let mut frame = vec![0; HEADER_BYTES];
    stream.read_exact(&mut frame).await?;
    match frame[..] {
        // The length counts the unit too.
        [_, _, 0, 0, 0, length @ 2..=254, _] => {
            frame.resize(HEADER_BYTES + usize::from(length) - 1, 0)
        }
        _ => {
            return Err(io::Error::new(
                io::ErrorKind::InvalidData,
                "not a Modbus TCP frame",
            ));
        }
    }
    stream.read_exact(&mut frame[HEADER_BYTES..]).await?;
    Ok(frame)
}

fn check(pdu: &[u8]) -> Result<(), ExceptionCode> {
    match pdu {
        [3 | 4 | 6, _, _, _, _] => Ok(()),
        [16, _, _, 0, words, bytes, data @ ..]
        | [23, _, _, _, _, _, _, 0, words, bytes, data @ ..]
            if data.len() == usize::from(*bytes) && data.len() == 2 * usize::from(*words) =>
        {
            Ok(())
        }
        [3 | 4 | 6 | 16 | 23, ..] => Err(ExceptionCode::IllegalDataValue),
        _ => Err(ExceptionCode::IllegalFunction),
    }
}

fn refusal(request: &[u8], exception: ExceptionCode) -> Vec<u8> {
    let (unit, function) = (request[HEADER_BYTES - 1], request[HEADER_BYTES]);
    [
        &request[..4],
        &[0, 3, unit, function | EXCEPTION_BIT, exception.into()],
    ]
    .concat()
}
