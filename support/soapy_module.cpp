// A SoapySDR module that forwards each call to a function in the same process, whose address is the device
// argument `forward`. support/soapy.py leads that to the simulator's radio, so there is one model of it.
//
// A request is a method's name and its arguments, separated by tabs. A reply that begins with "!" is thrown.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <iomanip>
#include <sstream>
#include <stdexcept>

namespace {

using SoapySDR::Kwargs;
using SoapySDR::Stream;
using std::string;
using Forward = const char *(*)(const char *request, void *samples);

class Forwarder : public SoapySDR::Device {
    Forward forward_;
    bool abortsOnRelease_ = false;

    void release() const {
        if (abortsOnRelease_) throw std::runtime_error("USBError -4: usb tx4 submit failed");
    }

    template <typename... Arguments>
    string callWith(void *samples, const char *method, const Arguments &...arguments) const {
        std::ostringstream request;
        request << std::setprecision(17) << method;
        ((request << '\t' << arguments), ...);
        const string reply = forward_(request.str().c_str(), samples);
        if (reply[0] == '!') throw std::runtime_error(reply.substr(1));
        return reply;
    }

    template <typename... Arguments>
    string call(const char *method, const Arguments &...arguments) const {
        return callWith(nullptr, method, arguments...);
    }

public:
    explicit Forwarder(const Kwargs &args) : forward_(reinterpret_cast<Forward>(std::stoull(args.at("forward")))) {
        call("find", args.at("driver"));
    }

    // As in UHD, an exception that leaves a destructor ends in std::terminate. The destructor forwards no call,
    // since Python may have collected the function by then.
    ~Forwarder() override { release(); }

    string getHardwareKey() const override { return call("getHardwareKey"); }

    void setMasterClockRate(double rate) override { call("setMasterClockRate", rate); }
    double getMasterClockRate() const override { return std::stod(call("getMasterClockRate")); }
    void setClockSource(const string &source) override { call("setClockSource", source); }
    string getClockSource() const override { return call("getClockSource"); }
    void setTimeSource(const string &source) override { call("setTimeSource", source); }
    string getTimeSource() const override { return call("getTimeSource"); }
    bool hasHardwareTime(const string &what) const override { return call("hasHardwareTime", what) == "True"; }
    long long getHardwareTime(const string &what) const override { return std::stoll(call("getHardwareTime", what)); }
    string readSensor(const string &name) const override { return call("readSensor", name); }

    void setSampleRate(int d, size_t c, double rate) override { call("setSampleRate", d, c, rate); }
    double getSampleRate(int d, size_t c) const override { return std::stod(call("getSampleRate", d, c)); }
    void setBandwidth(int d, size_t c, double width) override { call("setBandwidth", d, c, width); }
    double getBandwidth(int d, size_t c) const override { return std::stod(call("getBandwidth", d, c)); }
    void setFrequency(int d, size_t c, double hz, const Kwargs &) override { call("setFrequency", d, c, hz); }
    double getFrequency(int d, size_t c) const override { return std::stod(call("getFrequency", d, c)); }
    void setGain(int d, size_t c, double gain) override { call("setGain", d, c, gain); }
    double getGain(int d, size_t c) const override { return std::stod(call("getGain", d, c)); }
    bool hasGainMode(int d, size_t c) const override { return call("hasGainMode", d, c) == "True"; }
    void setGainMode(int d, size_t c, bool automatic) override { call("setGainMode", d, c, automatic); }
    bool getGainMode(int d, size_t c) const override { return call("getGainMode", d, c) == "True"; }
    void setAntenna(int d, size_t c, const string &name) override { call("setAntenna", d, c, name); }
    string getAntenna(int d, size_t c) const override { return call("getAntenna", d, c); }

    std::vector<string> listAntennas(int d, size_t c) const override {
        std::istringstream reply(call("listAntennas", d, c));
        std::vector<string> names;
        for (string name; reply >> name;) names.push_back(name);
        return names;
    }

    Stream *setupStream(int d, const string &format, const std::vector<size_t> &channels, const Kwargs &) override {
        call("setupStream", d, format, channels.at(0));
        return reinterpret_cast<Stream *>(this);
    }

    int activateStream(Stream *, int flags, long long timeNs, size_t count) override {
        return std::stoi(call("activateStream", 1, flags, timeNs, count));
    }

    int deactivateStream(Stream *, int, long long) override { return std::stoi(call("deactivateStream", 1)); }

    void closeStream(Stream *) override { abortsOnRelease_ = call("aborts_on_release") == "True"; }

    int readStream(Stream *, void *const *buffers, size_t count, int &flags, long long &timeNs, long timeoutUs) override {
        int result;
        std::istringstream(callWith(buffers[0], "readStream", count, flags, timeoutUs)) >> result >> flags >> timeNs;
        return result;
    }
};

SoapySDR::KwargsList find(const Kwargs &args) {
    return args.count("forward") ? SoapySDR::KwargsList{args} : SoapySDR::KwargsList{};
}

SoapySDR::Device *make(const Kwargs &args) { return new Forwarder(args); }

const SoapySDR::Registry registration("geotdoa", &find, &make, SOAPY_SDR_ABI_VERSION);

}  // namespace
