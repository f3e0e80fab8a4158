<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
  <meta><unit>GBITPERSEC</unit></meta>
  <networkStructure>
    <nodes coordinatesType="geographical">
      <node id="Oslo"><coordinates><x>10.75</x><y>59.91</y></coordinates></node>
      <node id="Bergen"><coordinates><x>5.32</x><y>60.39</y></coordinates></node>
      <node id="Bodo"><coordinates><x>14.40</x><y>67.28</y></coordinates></node>
    </nodes>
    <links>
      <!-- <link id="Old"><source>Oslo</source><target>Bergen</target></link> -->
      <link id="West"><source>Oslo</source><target>Bergen</target><preInstalledModule><capacity>2</capacity></preInstalledModule></link>
      <link id="North">
        <source>Oslo</source><target>Bodo</target>
        <additionalModules><addModule><capacity>40</capacity></addModule></additionalModules>
      </link>
    </links>
  </networkStructure>
  <demands>
    <demand id="A"><source>Oslo</source><target>Bergen</target><demandValue>0.3</demandValue></demand>
    <demand id="B"><source>Bergen</source><target>Bodo</target><demandValue>0.1</demandValue></demand>
  </demands>
</network>
