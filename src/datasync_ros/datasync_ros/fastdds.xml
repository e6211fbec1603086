<?xml version="1.0" encoding="UTF-8"?>
<dds xmlns="http://www.eprosima.com">
  <profiles>
    <participant profile_name="datasync" is_default_profile="true">
      <rtps>
        <!-- Receive over UDP only. After a SIGKILL, the survivors can go on writing to the dead
             process's shared memory for ever, and its successor then hears nothing. -->
        <defaultUnicastLocatorList>
          <locator>
            <udpv4/>
          </locator>
        </defaultUnicastLocatorList>
        <!-- Fast DDS 3.2 can crash when it discovers an endpoint while it looks up that endpoint's
             type. datasync knows every type that it subscribes to. -->
        <propertiesPolicy>
          <properties>
            <property>
              <name>fastdds.type_propagation</name>
              <value>disabled</value>
            </property>
          </properties>
        </propertiesPolicy>
      </rtps>
    </participant>
  </profiles>
</dds>
