//! Has the C compiler check Rust's idea of each shared layout and constant.

use std::fmt::Write as _;
use std::io::Write as _;
use std::mem::offset_of;
use std::process::{Command, Stdio};

use putnext_core::Kind;
use putnext_msg::raw::{Block, Data};

use crate::abi::*;
use crate::library::linkage::{Fields, Linkage};
use crate::routines::{CBlock, SIGNATURES};

#[test]
fn layouts_and_constants_match_the_headers() {
    let mut claims = Vec::new();
    macro_rules! fields {
        ($($c:literal = $rust:ty: $($field:ident)*;)*) => {$($(claims.push((
            format!("offsetof(struct {}, {})", $c, stringify!($field)),
            offset_of!($rust, $field),
        ));)*)*};
    }
    macro_rules! constants {
        ($($name:ident)*) => {$(claims.push((stringify!($name).into(), $name as usize));)*};
    }
    fields! {
        "msgb" = Block: b_next b_prev b_cont b_rptr b_wptr b_datap b_band b_flag;
        "datab" = Data: db_base db_lim db_ref db_type;
        "queue" = CQueue: q_qinfo q_first q_last q_next q_link q_ptr q_count q_flag q_minpsz q_other q_lock;
        "module_info" = ModuleInfo: mi_idnum mi_idname mi_minpsz;
        "qinit" = QInit: qi_putp qi_srvp qi_qopen qi_qclose qi_qadmin qi_minfo qi_mstat;
        "streamtab" = StreamTab: st_rdinit st_wrinit st_muxrinit st_muxwinit;
        "fmodsw" = FModSw: f_name f_str f_flag;
        "modlinkage" = ModLinkage: ml_rev ml_linkage;
        "modlstrmod" = ModPart: strmod_modops strmod_linkinfo strmod_fmodsw;
        "dev_ops" = DevOps: devo_rev devo_attach devo_detach devo_reset devo_cb_ops;
        "cb_ops" = CbOps: cb_open cb_str cb_flag;
        "dev_info" = DevInfo: devi_name devi_private devi_major;
        "free_rtn" = FreeRtn: free_func free_arg;
        "iocblk" = IocBlk: ioc_cmd ioc_cr ioc_id ioc_flag ioc_count ioc_rval ioc_error;
        "linkblk" = LinkBlk: l_qtop l_qbot l_index;
        "kmutex" = KMutex: m_owner m_depth m_in_queue;
        "krwlock" = KRwLock: rw_writer rw_readers;
        "putnext_linkage" = Fields: abi size init fini enter host routines;
        "Block" = CBlock: next list rp wp lim base flag checksum;
    }
    constants! {
        IOC_NATIVE MODOPEN CLONEOPEN HZ QENAB QWANTR QWANTW QFULL QREADR QUSE QNOENB QBACK
        D_MP D_MTOCEXCL D_MTPUTSHARED D_MTPERMOD D_MTOUTPERIM _D_SINGLE_INSTANCE
        I_LINK I_UNLINK I_PLINK I_PUNLINK
    }
    let limits = offset_of!(CQueue, q_minpsz);
    let others = [
        ("PUTNEXT_ABI", ABI as usize),
        ("sizeof (struct putnext_linkage)", size_of::<Linkage>()),
        ("sizeof (struct queue)", size_of::<CQueue>()),
        ("sizeof (struct qinit)", size_of::<QInit>()),
        ("sizeof (struct module_info)", size_of::<ModuleInfo>()),
        ("sizeof (struct modlinkage)", size_of::<ModLinkage>()),
        ("sizeof (struct linkblk)", size_of::<LinkBlk>()),
        ("sizeof (union ioctypes)", LARGEST_IOCTL),
        (
            "offsetof(queue_t, q_maxpsz)",
            limits + offset_of!(Limits, max_packet),
        ),
        (
            "offsetof(queue_t, q_hiwat)",
            limits + offset_of!(Limits, high),
        ),
        (
            "offsetof(queue_t, q_lowat)",
            limits + offset_of!(Limits, low),
        ),
        ("TRANSPARENT", TRANSPARENT),
        ("M_IOCDATA", Kind::IOC_DATA.code().into()),
        ("M_SETOPTS", Kind::SET_OPTS.code().into()),
    ];
    claims.extend(others.map(|(c, value)| (c.to_owned(), value)));
    for (place, (name, args, result)) in SIGNATURES.iter().enumerate() {
        claims.push((
            format!("offsetof(struct putnext_routines, r_{name})"),
            place * 8,
        ));
        // This compiles only with the right number of arguments. GNU C gives `void` the size 1.
        let call = format!("PUTNEXT_CALL({name})({})", vec!["0"; args.len()].join(", "));
        claims.push((format!("sizeof ({call})"), (*result).max(1)));
    }

    let mut source = String::new();
    for header in ["sys/sunddi.h", "sys/modctl.h", "sys/stropts.h", "qio.h"] {
        writeln!(source, "#include <{header}>").unwrap();
    }
    for (c, value) in claims {
        writeln!(source, "_Static_assert({c} == {value}, \"{c}\");").unwrap();
    }
    let mut cc = Command::new(std::env::var_os("CC").unwrap_or("cc".into()))
        .args(["-fsyntax-only", "-xc", "-", "-I"])
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/include"))
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    cc.stdin
        .take()
        .unwrap()
        .write_all(source.as_bytes())
        .unwrap();
    assert!(cc.wait().unwrap().success());
}
