// Sends or receives one file with the NORM library (RFC 5740), for lab/bridge.sh. It runs until it is killed.
//
//   norm send FILE BLOCK PARITY UNASKED_PARITY RTT_MS BACKOFF
//   norm receive NODE FILE
#include <normApi.h>

#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <iterator>
#include <string>

namespace {

// A segment and NORM's header fill an IPv4 packet of 1,500 bytes, and the rate fills 10 Mbit/s of Ethernet frames.
constexpr int kSegment = 1432;
constexpr double kRate = 9.7e6;
constexpr int kBuffer = 64 << 20;

void Require(bool holds, const char* what) {
  if (!holds) {
    std::fprintf(stderr, "norm: cannot %s\n", what);
    std::exit(1);
  }
}

NormSessionHandle Join(NormInstanceHandle instance, NormNodeId node) {
  NormSessionHandle session = NormCreateSession(instance, "239.1.2.3", 6003, node);
  Require(session != NORM_SESSION_INVALID && NormSetMulticastInterface(session, "wave0"), "open a session on wave0");
  return session;
}

void Send(NormInstanceHandle instance, char** args) {
  std::ifstream file(args[0], std::ios::binary);
  Require(file.good(), "read the file");
  const std::string data(std::istreambuf_iterator<char>(file), {});
  NormSessionHandle session = Join(instance, 1);
  NormSetTxRate(session, kRate);
  NormSetGrttEstimate(session, std::atof(args[4]) / 1000);
  NormSetBackoffFactor(session, std::atof(args[5]));
  NormSetGroupSize(session, 10);
  NormSetTxRobustFactor(session, -1);  // it never stops asking for NACKs
  Require(NormStartSender(session, 1, kBuffer, kSegment, std::atoi(args[1]), std::atoi(args[2])), "start the sender");
  NormSetAutoParity(session, std::atoi(args[3]));
  Require(NormDataEnqueue(session, data.data(), data.size()) != NORM_OBJECT_INVALID, "queue the file");
  for (NormEvent event; NormGetNextEvent(instance, &event);) {
  }
}

void Receive(NormInstanceHandle instance, NormNodeId node, const std::string& path) {
  NormSessionHandle session = Join(instance, node);
  NormSetDefaultSyncPolicy(session, NORM_SYNC_ALL);
  Require(NormStartReceiver(session, kBuffer), "start the receiver");
  NormSetRxSocketBuffer(session, 1 << 20);
  for (NormEvent event; NormGetNextEvent(instance, &event);) {
    if (event.type == NORM_RX_OBJECT_COMPLETED) {
      const std::string partial = path + ".partial";
      std::ofstream(partial, std::ios::binary).write(NormDataAccessData(event.object), NormObjectGetSize(event.object));
      Require(std::rename(partial.c_str(), path.c_str()) == 0, "write the file");
    }
  }
}

}  // namespace

int main(int count, char** args) {
  const std::string role = count > 1 ? args[1] : "";
  if (role == "send" && count == 8) {
    Send(NormCreateInstance(), args + 2);
  } else if (role == "receive" && count == 4) {
    Receive(NormCreateInstance(), std::atoi(args[2]), args[3]);
  } else {
    std::fputs("usage: norm send FILE BLOCK PARITY UNASKED_PARITY RTT_MS BACKOFF\n       norm receive NODE FILE\n", stderr);
    return 2;
  }
}
