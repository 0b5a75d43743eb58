// The 802.11p channel of `lab crossing`: ns-3's PHY and MAC, driven over a pipe.
// The lab keeps the payloads and works out the path loss. ../simulator.go is the
// other end. Usage: air NODES RETRIES SEED EVERYONE_LISTENS

#include <ns3/config.h>
#include <ns3/double.h>
#include <ns3/rng-seed-manager.h>
#include <ns3/simulator.h>
#include <ns3/string.h>
#include <ns3/txop.h>
#include <ns3/uinteger.h>
#include <ns3/wave-mac-helper.h>
#include <ns3/wifi-80211p-helper.h>
#include <ns3/wifi-mac-queue.h>
#include <ns3/wifi-mac.h>
#include <ns3/wifi-net-device.h>
#include <ns3/wifi-ppdu.h>
#include <ns3/wifi-psdu.h>
#include <ns3/wifi-utils.h>
#include <ns3/yans-wifi-helper.h>
#include <ns3/yans-wifi-phy.h>

#include <cstdio>
#include <cstring>
#include <map>
#include <vector>

using namespace ns3;

namespace {

enum Kind : uint32_t { kPower, kSend, kProbe, kRun, kReceived, kBusy, kDone };

// Record is the one message on the pipe. simulator.go gives each kind's fields.
struct Record {
  int64_t at;
  double value;
  Kind kind;
  uint32_t from, to, serial;
};

constexpr int64_t kFlight = 1'000;       // ns: 300 m
constexpr int64_t kLinger = 20'000'000;  // ns that a radio listens after its last frame
constexpr size_t kLlc = 8;

struct Station {
  Ptr<WifiNetDevice> device;
  Ptr<WifiPhy> phy;
  Ptr<WifiMacQueue> queue;
  std::map<uint32_t, double> heardBy;  // watts at each station in range
  int64_t listensUntil = 0;
  int64_t missedUntil = 0;  // end of the last frame that it did not listen to
  int64_t busyUntil = 0, busy = 0;
  double sinr = 0;  // of the last frame decoded, in dB
};

std::vector<Station> stations;
bool retries, everyoneListens;
int64_t quietAt = 0;  // when the last frame leaves the air
int held = 0;         // frames not yet given to a MAC

int64_t Now() { return Simulator::Now().GetNanoSeconds(); }
void Emit(const Record& r) { fwrite(&r, sizeof r, 1, stdout); }

void Occupy(Station& s, int64_t end) {
  s.busy += std::max<int64_t>(end - std::max(s.busyUntil, Now()), 0);
  s.busyUntil = std::max(s.busyUntil, end);
}

// Phy stands in for YansWifiChannel, so as to pass over radios that have nothing
// to send or receive. Decoding at those is most of ns-3's work.
class Phy : public YansWifiPhy {
 public:
  static TypeId GetTypeId() {
    static TypeId id = TypeId("crossing::Phy").SetParent<YansWifiPhy>().AddConstructor<Phy>();
    return id;
  }

  void StartTx(Ptr<const WifiPpdu> ppdu, const WifiTxVector&) override {
    const Time duration = ppdu->GetTxDuration();
    const int64_t now = Now(), end = now + duration.GetNanoSeconds();
    if (auto psdu = ppdu->GetPsdu(); psdu->GetHeader(0).IsData()) {
      uint8_t head[kLlc + sizeof(Record)];
      Record frame;
      psdu->GetPayload(0)->CopyData(head, sizeof head);
      memcpy(&frame, head + kLlc, sizeof frame);
      stations[frame.to].listensUntil = end + kLinger;
    }
    stations[number].listensUntil = end + kLinger;
    Occupy(stations[number], end);
    quietAt = std::max(quietAt, end + 2 * kFlight);
    for (const auto& [other, watts] : stations[number].heardBy) {
      Station& s = stations[other];
      Occupy(s, end);
      if (!everyoneListens && other != 0 && now > s.listensUntil && s.queue->IsEmpty()) {
        s.missedUntil = std::max(s.missedUntil, end);
        continue;
      }
      Simulator::Schedule(NanoSeconds(kFlight), &Arrive, s.phy, ppdu, watts, duration);
    }
  }

  uint32_t number = 0;

 private:
  static void Arrive(Ptr<WifiPhy> phy, Ptr<const WifiPpdu> ppdu, double watts, Time duration) {
    RxPowerWattPerChannelBand power{{{0, 0}, watts}};
    phy->StartReceivePreamble(ppdu, power, duration);
  }
};

struct PhyHelper : YansWifiPhyHelper {
  PhyHelper() { m_phy.at(0).SetTypeId(Phy::GetTypeId()); }
};

void Sniff(uint32_t number, Ptr<const Packet>, uint16_t, WifiTxVector, MpduInfo, SignalNoiseDbm level, uint16_t) {
  stations[number].sinr = level.signal - level.noise;
}

bool Receive(uint32_t number, Ptr<NetDevice>, Ptr<const Packet> packet, uint16_t, const Address&) {
  Record frame;
  packet->CopyData(reinterpret_cast<uint8_t*>(&frame), sizeof frame);
  if (frame.to == number) Emit({Now(), stations[number].sinr, kReceived, frame.from, number, frame.serial});
  return true;
}

// Without retries a frame goes to the broadcast address, which nobody acknowledges.
void Enqueue(Record frame) {
  held--;
  auto packet = Create<Packet>(reinterpret_cast<uint8_t*>(&frame), sizeof frame);
  packet->AddPaddingAtEnd(static_cast<uint32_t>(frame.value) - sizeof frame);
  auto device = stations[frame.from].device;
  device->Send(packet, retries ? stations[frame.to].device->GetAddress() : device->GetBroadcast(), 0x86dd);
}

// A radio that starts to listen in mid-frame waits it out, as carrier sense would have made it.
void Send(Record frame) {
  Station& s = stations[frame.from];
  s.listensUntil = stations[frame.to].listensUntil = Now() + kLinger;
  Simulator::Schedule(NanoSeconds(std::max<int64_t>(s.missedUntil + 2 * kFlight - Now(), 0)), &Enqueue, frame);
}

void Build(uint32_t count) {
  Config::SetDefault("ns3::WifiMacQueue::MaxSize", StringValue("100p"));
  Config::SetDefault("ns3::WifiMacQueue::MaxDelay", StringValue("10s"));
  Config::SetDefault("ns3::WifiRemoteStationManager::MaxSsrc", UintegerValue(8));  // attempts, so 7 retries
  PhyHelper phy;
  phy.SetChannel(CreateObject<YansWifiChannel>());
  phy.SetErrorRateModel("ns3::NistErrorRateModel");
  phy.DisablePreambleDetectionModel();
  phy.Set("RxNoiseFigure", DoubleValue(6));  // a floor of -98 dBm in 10 MHz
  phy.Set("CcaSensitivity", DoubleValue(-110));
  phy.Set("CcaEdThreshold", DoubleValue(-65));
  const StringValue rate("OfdmRate12MbpsBW10MHz");
  auto wifi = Wifi80211pHelper::Default();
  wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager", "DataMode", rate, "NonUnicastMode", rate);
  NodeContainer nodes(count);
  auto devices = wifi.Install(phy, NqosWaveMacHelper::Default(), nodes);
  stations.resize(count);
  for (uint32_t i = 0; i < count; i++) {
    Station& s = stations[i];
    s.device = DynamicCast<WifiNetDevice>(devices.Get(i));
    s.phy = s.device->GetPhy();
    s.queue = s.device->GetMac()->GetTxop()->GetWifiMacQueue();
    DynamicCast<Phy>(s.phy)->number = i;
    s.phy->TraceConnectWithoutContext("MonitorSnifferRx", MakeBoundCallback(&Sniff, i));
    s.device->SetReceiveCallback(MakeBoundCallback(&Receive, i));
  }
}

bool Idle() {
  for (const Station& s : stations) {
    if (!s.queue->IsEmpty()) return false;
  }
  return held == 0 && Now() > quietAt;
}

void Obey(const Record& r) {
  switch (r.kind) {
    case kPower:
      for (auto [a, b] : {std::pair{r.from, r.to}, std::pair{r.to, r.from}}) {
        if (r.value > 0) {
          stations.at(a).heardBy[b] = r.value;
        } else {
          stations.at(a).heardBy.erase(b);
        }
      }
      break;
    case kSend:
      held++;
      Simulator::Schedule(NanoSeconds(r.at - Now()), &Send, r);
      break;
    case kProbe: {
      const Station& s = stations.at(r.from);
      Emit({s.busy - std::max<int64_t>(s.busyUntil - Now(), 0), 0, kBusy, r.from, 0, 0});
      break;
    }
    default:
      Simulator::Stop(NanoSeconds(r.at - Now()));
      Simulator::Run();
      Emit({Now(), Idle() ? 1.0 : 0.0, kDone, 0, 0, 0});
      fflush(stdout);
  }
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 5) {
    fputs("usage: air NODES RETRIES SEED EVERYONE_LISTENS\n", stderr);
    return 2;
  }
  retries = strcmp(argv[2], "true") == 0;
  everyoneListens = strcmp(argv[4], "true") == 0;
  RngSeedManager::SetRun(std::stoull(argv[3]));
  Build(std::stoul(argv[1]));
  for (Record r; fread(&r, sizeof r, 1, stdin) == 1;) Obey(r);
  _Exit(0);  // ns-3 would take the stations apart in the wrong order
}
